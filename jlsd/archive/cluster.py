"""Run a stream of work on the workers of a Dask cluster."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from jlsd._version import __version__
from jlsd.archive.stream import Work, in_order, run_locally
from jlsd.deconvolution.together import MOST_STACKED
from jlsd.records import JlsdError

# Spectra per task: enough to outweigh sending the mask, few enough to lose little with a worker.
_GROUP = 4
_CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client for the scheduler at ``address``."""
    try:
        from distributed import Client
    except ImportError:
        raise JlsdError(
            '--scheduler needs Dask; install it with pip install "jlsd[dask]".'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise JlsdError(
            f"{address}: no Dask scheduler answers ({error}); start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
    with client:
        yield client


def _run_group(works: list[Work], version: str, device: str | None, share: bool) -> list[Any]:
    if version != __version__:
        raise JlsdError(f"A worker has jlsd {__version__}; install {version} on every worker.")
    return list(run_locally(works, jobs=1, device=device, share=share))


def run_on_cluster(
    works: Iterable[Work], client: Any, *, device: str | None, share: bool
) -> Iterator[Any]:
    """Like ``run_locally``. Results come back to this process; workers write nothing."""
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    source, size = iter(works), MOST_STACKED if device == "gpu" else _GROUP
    threads = 1

    def submit(group: list[Work]) -> Any:
        return client.submit(_run_group, group, __version__, device, share, pure=False)

    def full(groups: list[Any]) -> bool:
        nonlocal threads
        if len(groups) > 2 * threads:
            threads = max(sum(client.nthreads().values()), 1)  # workers come and go
        return len(groups) > 2 * threads

    try:
        for group, future in in_order(submit, iter(lambda: list(islice(source, size)), []), full):
            try:
                results = future.result()
            except KilledWorker:
                lost = "Every worker that tried this spectrum's task died; check their memory."
                results = [JlsdError(lost)] * len(group)
            yield from results
    except (FutureCancelledError, ConnectionError, TimeoutError) as error:
        raise JlsdError(
            f"The Dask scheduler was lost ({error}); restart it and run again."
        ) from None


def run_works(
    works: Iterable[Work], *, client: Any, jobs: int | None, device: str | None, share: bool
) -> Iterator[Any]:
    """On the cluster if there is a client, and otherwise here."""
    if client is None:
        return run_locally(works, jobs=jobs, device=device, share=share)
    return run_on_cluster(works, client, device=device, share=share)

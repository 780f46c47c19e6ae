"""Run a stream of work on this machine's threads and devices, in order and in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

from jlsd.deconvolution import recipe as recipes
from jlsd.deconvolution.devices import count_cores, find_devices, quiet_blas
from jlsd.deconvolution.recipe import Recipe
from jlsd.deconvolution.together import (
    MOST_STACKED,
    Profiles,
    SharedGrid,
    share_grid,
    solve_as_stacks,
)
from jlsd.records import JlsdError, Spectrum


class Work(NamedTuple):
    """One spectrum. ``load`` and ``finish`` run beside the kernel, on a thread or a worker."""

    load: Callable[[], Spectrum]
    recipe: Recipe
    finish: Callable[[Profiles], Any]


@dataclass
class _Block:
    """Neighbouring spectra, or the failure to load one, that go to a device together."""

    works: list[Work] = field(default_factory=list)
    spectra: list[Any] = field(default_factory=list)
    grid: SharedGrid | None = None


def in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], full: Callable[[list[Any]], bool]
) -> Iterator[tuple[Any, Any]]:
    """Each item with its future, which is held back until done or until the queue is ``full``."""
    waiting: list[Any] = []
    futures: deque[Any] = deque()
    try:
        try:
            for item in items:
                waiting.append(item)
                futures.append(submit(item))
                while futures and (futures[0].done() or full(waiting)):
                    yield waiting.pop(0), futures.popleft()
        except Exception:
            # What was finished before the source of items failed is still delivered.
            while futures:
                yield waiting.pop(0), futures.popleft()
            raise
        while futures:
            yield waiting.pop(0), futures.popleft()
    finally:
        for future in futures:
            future.cancel()


def check_jobs(jobs: int | None) -> None:
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise JlsdError(f"jobs is {jobs!r}; give a number of threads, 1 or more.")


def run_locally(
    works: Iterable[Work], *, jobs: int | None, device: str | None, share: bool
) -> Iterator[Any]:
    """Yield what each work's ``finish`` returns, or the exception that stopped it.

    Args:
        share: Whether neighbours with equal wavelengths and errors are solved together. That
            changes the last digits of a result according to its neighbours.
    """
    devices = find_devices(device)
    # A thread waits whenever it hands work to JAX, so one extra keeps the cores busy.
    threads = jobs or max(count_cores(), len(devices)) + 1
    stacked = recipes.is_accelerator(devices[0])

    def full(blocks: list[_Block]) -> bool:
        # An accelerator has room for the block that it is solving and the next.
        return len(blocks) > (2 * len(devices) if stacked else threads)

    with quiet_blas(), ThreadPoolExecutor(threads, "jlsd") as pool:
        loading = in_order(lambda w: pool.submit(_load, w), works, lambda w: len(w) > threads + 1)
        loaded = ((work, future.result()) for work, future in loading)
        turns = cycle(devices)

        def submit(block: _Block) -> Any:
            return pool.submit(_solve, block, next(turns), stacked)

        for _, future in in_order(submit, _blocks(loaded, share, stacked), full):
            yield from future.result()


def _load(work: Work) -> Spectrum | Exception:
    try:
        with quiet_blas():
            return work.recipe.prepare(work.load())
    except Exception as error:
        return error


def _blocks(loaded: Iterable[tuple[Work, Any]], share: bool, stacked: bool) -> Iterator[_Block]:
    block, grid = _Block(), None
    try:
        for work, spectrum in loaded:
            recipe = work.recipe
            able = isinstance(spectrum, Spectrum) and recipe.one_pass
            sharing = able and share and recipe.settings.precision == "float64"
            joins = sharing and grid and grid.recipe is recipe and share_grid(grid.first, spectrum)
            if not joins:
                grid = SharedGrid(recipe, spectrum) if sharing else None
            if block.works:
                alike = able and block.works[0].recipe is recipe
                if not (joins or (stacked and alike and block.grid is None)):
                    yield block
                    block = _Block()
                elif joins and block.grid is None and len(block.works) > 1:
                    yield _Block(block.works[:-1], block.spectra[:-1])
                    block = _Block(block.works[-1:], block.spectra[-1:])
            block.grid = grid if joins else None
            block.works.append(work)
            block.spectra.append(spectrum)
            if len(block.works) >= _capacity(block, sharing, stacked and able):
                yield block
                block = _Block()
    except Exception:
        if block.works:
            yield block
        raise
    if block.works:
        yield block


def _capacity(block: _Block, sharing: bool, stacked: bool) -> int:
    if block.grid:
        return block.grid.block
    # A spectrum that might start a shared block waits for the next one.
    return MOST_STACKED if stacked else 1 + sharing


def _solve(block: _Block, device: Any, stacked: bool) -> list[Any]:
    recipe, spectra = block.works[0].recipe, block.spectra
    if isinstance(spectra[0], Exception):
        return spectra
    found: list[Profiles | None] = [None] * len(spectra)
    if block.grid:
        found = block.grid.solve(spectra, device)
    elif stacked and recipe.one_pass:
        found = solve_as_stacks(recipe, spectra, device)
    results = []
    for work, spectrum, profiles in zip(block.works, spectra, found, strict=True):
        try:
            with quiet_blas():
                results.append(work.finish(profiles or recipe.run(spectrum, device)))
        except Exception as error:
            results.append(error)
    return results

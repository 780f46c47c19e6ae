"""The cores of this process, and keeping BLAS from competing for them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


def count_cores() -> int:
    """The cores that this process may use, which on a cluster node are not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _thread_pools() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    # JAX may call SciPy's copy of LAPACK, which must be loaded to be limited. That is slow, and
    # needless where it will start with one thread, as it does in a command.
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401
    return ThreadpoolController()


@contextmanager
def _in_control() -> Iterator[None]:
    """threadpoolctl heeds only the thread that last set a limit, which may not be this one."""
    from threadpoolctl import OpenBLASController

    OpenBLASController.clear_controlling_thread(force=True)
    yield
    OpenBLASController.clear_controlling_thread()


class _QuietBlas:
    """Holds BLAS to one thread. The setting is the process's, so the last one out restores it.

    Its own threads gain nothing on matrices this small, and go on spinning after each call, which
    takes the cores from the assembly.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.RLock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                with _in_control():
                    self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with _in_control():
                    self._limit.restore_original_limits()


QUIET_BLAS = _QuietBlas()


Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(
    submit: Callable[[Item], Future[Result]], items: Iterable[Item], ahead: int
) -> Iterator[tuple[Item, Future[Result]]]:
    """Each item with its future, held back until it is done or ``ahead`` more are submitted."""
    queue: deque[tuple[Item, Future[Result]]] = deque()
    try:
        for item in items:
            queue.append((item, submit(item)))
            while queue and (queue[0][1].done() or len(queue) > ahead):
                yield queue.popleft()
        while queue:
            yield queue.popleft()
    finally:
        for _, future in queue:
            future.cancel()

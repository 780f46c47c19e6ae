"""Run a stream of jobs on this machine's threads and devices, in order and in bounded memory."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from typing import TypeVar

from jlsd.deconvolution.batched.stacks import Stacker
from jlsd.pipeline.blocks import Block, Member, in_blocks
from jlsd.pipeline.job import Job, Outcome
from jlsd.pipeline.steps import after_solve, before_solve, process, solve_alone
from jlsd.records import Profiles, Spectrum
from jlsd.runtime import devices
from jlsd.runtime.devices import Device
from jlsd.runtime.threads import QUIET_BLAS, count_cores, in_order

Done = TypeVar("Done")
_Solved = tuple[Member, Profiles | Exception]

_PER_DEVICE = 2  # blocks at a time: one is set up on the host while the other is solved
# Seconds. Threads that share such short work spend more on passing Python's lock than they gain.
_QUICK = 2e-3


def run_on(
    jobs: Iterable[Job], found: list[Device], *, threads: int | None, share: bool
) -> Iterator[Outcome]:
    """Yield each job's result, or the exception that stopped it.

    Args:
        share: Whether neighbours with equal wavelengths and errors are solved together. That
            changes the last digits of a result according to its neighbours.
    """
    # A thread waits whenever it hands work to JAX, so one extra keeps the cores busy.
    threads = threads or max(count_cores(), len(found)) + 1
    stack, stackers = devices.is_accelerator(found[0]), list(map(Stacker, found))
    turns = cycle(stackers)
    with QUIET_BLAS, ThreadPoolExecutor(threads, "jlsd") as pool:
        if not (share or stack):
            alone = in_order(
                lambda j: pool.submit(_attempt, process, j, next(turns).device), jobs, 2 * threads
            )
            yield from (future.result() for _, future in alone)
            return
        preparing = in_order(_Preparer(pool).submit, jobs, threads + 1)
        blocks = in_blocks((future.result() for _, future in preparing), share=share, stack=stack)
        if stack:
            solved = _on_accelerators(blocks, stackers)
            finishing = in_order(lambda pair: pool.submit(_finish, *pair), solved, threads)
            yield from (future.result() for _, future in finishing)
            return

        def whole(block: Block, stacker: Stacker) -> list[Outcome]:
            return [_finish(*pair) for pair in _solve(block, stacker)]

        for _, future in in_order(lambda b: pool.submit(whole, b, next(turns)), blocks, threads):
            yield from future.result()


class _Preparer:
    """Prepares spectra in the pool, or in this thread as long as each takes next to no time."""

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self._is_quick = pool, False

    def submit(self, job: Job) -> Future[Member]:
        if not (self._is_quick and isinstance(job.source, Spectrum)):
            return self._pool.submit(self._prepare, job)
        done: Future[Member] = Future()
        done.set_result(self._prepare(job))
        return done

    def _prepare(self, job: Job) -> Member:
        start = time.thread_time()
        prepared = _attempt(before_solve, job)
        self._is_quick = time.thread_time() - start < _QUICK
        return prepared


def _on_accelerators(blocks: Iterable[Block], stackers: list[Stacker]) -> Iterator[_Solved]:
    """Each device has its own threads, so that the pool goes on reading, preparing and writing."""
    with ExitStack() as pools:
        lanes = [pools.enter_context(ThreadPoolExecutor(_PER_DEVICE, "jlsd")) for _ in stackers]
        turns = cycle(zip(lanes, stackers, strict=True))

        def submit(block: Block) -> Future[list[_Solved]]:
            lane, stacker = next(turns)
            return lane.submit(_solve, block, stacker)

        for _, future in in_order(submit, blocks, _PER_DEVICE * len(stackers)):
            yield from future.result()


def _attempt(step: Callable[..., Done], *arguments: object) -> Done | Exception:
    try:
        return step(*arguments)
    except Exception as error:
        return error


def _solve(block: Block, stacker: Stacker) -> list[_Solved]:
    together = _attempt(block.solve, stacker)
    if isinstance(together, Exception):
        together = [None] * len(block.members)
    solved: list[_Solved] = []
    for member, profiles in zip(block.members, together, strict=True):
        if isinstance(member, Exception):
            solved.append((member, member))
        else:
            solved.append((member, profiles or _attempt(solve_alone, member, stacker.device)))
    return solved


def _finish(member: Member, profiles: Profiles | Exception) -> Outcome:
    return profiles if isinstance(profiles, Exception) else _attempt(after_solve, member, profiles)

"""Each workload against LSDpy in the same run, after checking that the two agree."""

import shutil
import statistics
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jlsd
from benchmarks import incumbent, processes, workloads
from benchmarks.workloads import GRID, NORM, OPTIONS, WIDE_GRID
from jlsd.deconvolution.devices import count_cores


def compiling(work):
    """How much longer the first call takes than the second."""
    jax.clear_caches()
    marks = [time.perf_counter()]
    for _ in range(2):
        work()
        marks.append(time.perf_counter())
    return 2 * marks[1] - marks[0] - marks[2]


@pytest.mark.parametrize("name", ["single", "dense-lines", "dense-wide"])
def test_one_spectrum(benchmark, compare, fact, mask, name):
    mask = workloads.dense_mask() if name == "dense-lines" else mask
    velocity = WIDE_GRID if name == "dense-wide" else GRID
    spectrum = workloads.observed(mask)

    def work():
        return jlsd.deconvolve(spectrum, mask, velocity=velocity, norm=NORM)

    first = compiling(work)
    profile = benchmark.pedantic(work, rounds=25)
    compare(name, incumbent.seconds_if_agreed(profile, spectrum, mask, velocity), compiling=first)
    used, lines = profile.counts["pixels_used"], profile.counts["lines_used"]
    fact(f"{name}: {len(spectrum):,} pixels, {used:,} in use, {lines:,} lines")


@pytest.mark.parametrize("name", ["many", "grid"])
def test_many_spectra(benchmark, compare, mask, name):
    if name == "many":
        spectra = [workloads.observed(mask, seed) for seed in range(200)]
    else:
        spectra = workloads.on_one_grid(workloads.observed(mask), 2000)

    def work(count=None):
        profiles = jlsd.deconvolve_many(spectra[:count], mask, velocity=GRID, norm=NORM)
        return deque(profiles, maxlen=1)[0]

    first = compiling(lambda: work(len(spectra) // 10))
    last = benchmark.pedantic(work, rounds=3, warmup_rounds=1)
    theirs = incumbent.seconds_if_agreed(last, spectra[-1], mask)
    compare(name, theirs, spectra=len(spectra), compiling=first)


def assert_files_agree(ours, theirs):
    ours, theirs = jlsd.read_profile(ours), jlsd.read_profile(theirs)
    for name, channel in theirs.channels.items():
        np.testing.assert_allclose(ours[name].value, channel.value, rtol=2e-6, atol=1e-10)
        np.testing.assert_allclose(ours[name].error, channel.error, rtol=0.01)


def test_run(benchmark, compare, archive):
    command = [*processes.JLSD, "run", "spectra/000.s", "--mask", "star.mask", *OPTIONS]
    command += ["-o", "ours.lsd"]
    shutil.rmtree(archive / "cache", ignore_errors=True)
    first = processes.run(command, archive).seconds
    second = benchmark.pedantic(processes.run, (command, archive), rounds=5).seconds
    other = [*incumbent.COMMAND, "spectra/000.s", "theirs.lsd"]
    theirs = statistics.median(processes.run(other, archive).seconds for _ in range(3))
    assert_files_agree(archive / "ours.lsd", archive / "theirs.lsd")
    compare("run", theirs, compiling=first - second)


def test_archive(benchmark, compare, archive):
    command = [*processes.JLSD, "batch", "spectra", "--mask", "star.mask", *OPTIONS, "-o", "out"]

    def afresh():
        shutil.rmtree(archive / "out", ignore_errors=True)

    def lsdpy(seed):
        files = [f"spectra/{seed:03}.s", f"{seed:03}.lsd"]
        processes.run([*incumbent.COMMAND, *files], archive, OPENBLAS_NUM_THREADS="1")

    shutil.rmtree(archive / "cache", ignore_errors=True)
    first = processes.run(command, archive).seconds
    later = benchmark.pedantic(processes.run, (command, archive), setup=afresh, rounds=3).seconds
    start = time.perf_counter()
    with ThreadPoolExecutor(count_cores()) as pool:
        list(pool.map(lsdpy, range(100)))
    theirs = (time.perf_counter() - start) / 100
    for seed in range(100):
        assert_files_agree(archive / f"out/profiles/{seed:03}.fits", archive / f"{seed:03}.lsd")
    compare("archive", theirs, spectra=100, compiling=first - later)

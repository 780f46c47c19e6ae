"""A real scheduler and two worker processes, on loopback."""

import os
import signal
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import jlsd
from tests.stars import GRID, MASK, assert_same, own_star, write_night


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_batch_gives_the_local_files(client, cli, tmp_path):
    write_night(tmp_path / "night", 10)
    (tmp_path / "night/empty.s").touch()
    MASK.write(tmp_path / "star.mask")
    command = ("batch", "night", "--mask", "star.mask", "--velocity", *GRID, "-o")
    cli(*command, "here", status=1)
    cli(*command, "there", "--scheduler", client.scheduler.address, status=1)
    for name in ("summary.ecsv", *(f"profiles/star{k:03}.fits" for k in range(10))):
        assert (
            Path(tmp_path, "there", name).read_bytes() == Path(tmp_path, "here", name).read_bytes()
        )
    loaded = client.run(lambda: "jlsd.deconvolution.solver" in __import__("sys").modules)
    assert any(loaded.values())


def test_a_killed_worker_loses_nothing(client):
    spectra = [own_star(seed) for seed in range(60)]
    victim = next(iter(client.run(os.getpid).values()))
    profiles = jlsd.deconvolve_many(spectra, MASK, velocity=GRID, client=client)
    found = [next(profiles)]
    os.kill(victim, signal.SIGKILL)
    found += profiles
    for spectrum, profile in zip(spectra, found, strict=True):
        assert_same(profile, jlsd.deconvolve(spectrum, MASK, velocity=GRID))

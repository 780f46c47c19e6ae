import platform

import pytest

from benchmarks import incumbent, workloads

_RATIOS, _FACTS = [], []


@pytest.fixture(scope="session")
def mask():
    return workloads.cool_mask()


@pytest.fixture(scope="session")
def archive(tmp_path_factory, mask):
    """A folder with a mask, LSDpy's control file, and 100 different full-size spectra."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "spectra").mkdir()
    for seed in range(100):
        workloads.write_observed(folder / f"spectra/{seed:03}.s", mask, seed)
    mask.write(folder / "star.mask")
    (folder / "inlsd.dat").write_text(incumbent.CONTROL)
    yield folder
    for path in (*folder.rglob("*.s"), *folder.rglob("*.fits")):
        path.unlink()


@pytest.fixture
def compare(benchmark):
    """Record the benchmark's median time, per spectrum, against LSDpy's."""

    def record(name, theirs, *, spectra=1, compiling=None):
        ours = benchmark.stats.stats.median / spectra
        row = {"workload": name, "jlsd": ours, "lsdpy": theirs, "compiling": compiling}
        benchmark.extra_info.update(row)
        _RATIOS.append(row)

    return record


@pytest.fixture
def fact():
    """Add a line to the closing report."""
    return _FACTS.append


def pytest_terminal_summary(terminalreporter):
    from jlsd.cli.runtime import describe
    from jlsd.deconvolution.devices import count_cores, find_devices

    say = terminalreporter.write_line
    masks = "real" if workloads.DATA.is_dir() else "simulated"
    terminalreporter.section(f"device: {describe(find_devices()[0])}")
    say(f"{count_cores()} cores, {platform.machine()}, {masks} masks; times are per spectrum")
    if _RATIOS:
        say(f"{'workload':<14}{'jlsd':>11}{'LSDpy':>11}{'ratio':>9}{'compiling':>12}")
    for row in _RATIOS:
        ours, theirs = row["jlsd"], row["lsdpy"]
        compiling = "" if row["compiling"] is None else f"{max(row['compiling'], 0):.1f} s"
        times = f"{ours * 1e3:8.1f} ms{theirs * 1e3:8.0f} ms"
        say(f"{row['workload']:<14}{times}{theirs / ours:8.1f}×{compiling:>12}")
    for line in _FACTS:
        say(line)

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jlsd
from jlsd.formats.inlsd import read_inlsd
from jlsd.formats.write import write_spectrum
from tests.expected import tolerates
from tests.oracles import lsdpy
from tests.stars import GRID, MASK, star

pytestmark = pytest.mark.slow
RUN = ("run", "star.s", "--mask", "star.mask", "--velocity", *GRID)
CONTROL = """# a control file
{spectrum}
{mask}
-200. +200.
1.8

0.4 1.2 600.
{removeContPol}
{trimMask}
{sigmaClip} {sigmaClipIter}
{interpMode}
{save} model.s
1 {save} profile.png
"""
PLAIN = {"removeContPol": 0, "trimMask": 0, "sigmaClip": 500, "sigmaClipIter": 0, "interpMode": 1}


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_spectrum(star(), "star.s")
    MASK.write("star.mask")


def test_the_demo_finds_its_truth(cli):
    found = json.loads(cli("demo", "--json").stdout)
    assert abs(found["bz"] - found["truth"]["bz"]) < 3 * found["bz_error"] < found["bz"] / 2
    assert found["detection"] == "definite"
    assert Path("jlsd-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_and_every_output(cli):
    extras = ("--plot", "p.png", "--model", "m.s", "--residuals", "r.s", "--plot-model", "m.pdf")
    text = cli(*RUN, "-o", "star.fits", "--clip", 5, "--plot-continuum", "c.svg", *extras).stdout
    for label in (
        "lines",
        "pixels",
        "clipped",
        "reduced χ²",
        "S/N gain",
        "normalisation",
        "device",
    ):
        assert f"\n{label} " in text
    assert {"p.png", "m.pdf", "c.svg"} < set(os.listdir())
    observed, model, left = (np.loadtxt(name, skiprows=2) for name in ("star.s", "m.s", "r.s"))
    np.testing.assert_allclose((model + left)[:, 1:5], observed[:, 1:5], atol=1e-4)
    assert left[:, 1].std() == pytest.approx(1 / 300, rel=0.05)
    assert jlsd.read_profile("star.fits").settings["clip"] == 5


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (("--split-element", "Fe"), ["Fe", "rest"]),
        (("--split-depth", 0.4), ["depth0.4-1", "depth0-0.4"]),
        (("--mask", "other.mask"), ["star", "other"]),
    ],
)
def test_components(cli, options, names):
    jlsd.Mask(MASK.wavelength + 0.31, MASK.depth, MASK.lande, medium="air").write("other.mask")
    found = json.loads(cli(*RUN, *options, "-o", "out.lsd", "--plot", "p.png", "--json").stdout)
    assert list(found["components"]) == names
    assert found["rv"] == pytest.approx(12, abs=0.2)
    assert sorted(map(str, Path().glob("out.*"))) == sorted(f"out.{name}.lsd" for name in names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "absent.s", *RUN[2:]), "absent.s"),
        (("run", "empty.s", *RUN[2:]), "empty"),
        (("run", "binary.s", *RUN[2:]), "binary.s"),
        (("run", "star.s"), "--mask"),
        (("run", "star.s", "--mask", "far.mask"), "No pixel lies near a line"),
        ((*RUN[:4], "--velocity", 50, -50, 2), "ascending"),
        ((*RUN[:4], "--velocity", -50, 50, 1e-7), "limit"),
        ((*RUN, "--mask", "star.mask"), "singular"),
        ((*RUN, "--device", "gpu"), "cuda12"),
        ((*RUN, "--plot", "nowhere/p.png"), "folder that exists"),
        ((*RUN, "--plot", "p.doc"), ".png"),
        ((*RUN, "--model", "star.s"), "is also an input"),
        ((*RUN, "--model", "far.mask"), "holds a mask, which a model spectrum would replace"),
        ((*RUN, "--exclude", "regions", "--model", "regions"), "is also an input"),
        ((*RUN, "--exclude", "5050:506"), "mix nm and Å"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(cli, arguments, message):
    Path("empty.s").touch()
    Path("binary.s").write_bytes(np.random.default_rng(0).bytes(4000))
    jlsd.Mask(MASK.wavelength + 300, 0.5, 1.0).write("far.mask")
    Path("regions").write_text("505 506\n")
    before = set(os.listdir())
    done = cli(*arguments, "-o", "out.lsd", status=2, env={**os.environ, "JAX_PLATFORMS": "cpu"})
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1
    assert message in done.stderr
    assert set(os.listdir()) == before


@tolerates("Clipping changed")
@pytest.mark.parametrize(
    "changes",
    [
        {"trimMask": 1},
        {"sigmaClip": 300, "sigmaClipIter": 2},
        {"removeContPol": 1},
        {"interpMode": 0},
        {"trimMask": 1, "sigmaClip": 400, "sigmaClipIter": 1, "removeContPol": 1, "interpMode": 0},
    ],
)
def test_a_control_file_gives_lsdpys_profile(cli, data, changes):
    files = {
        "spectrum": data / "spectra/espadons_cool_star.s",
        "mask": data / "masks/t4500g40.mask",
    }
    save = len(changes) > 2
    Path("control.dat").write_text(CONTROL.format(**files, **PLAIN | changes, save=int(save)))
    cli("run", "--inlsd", "control.dat", "-o", "out.fits")
    ours = jlsd.read_profile("out.fits")
    for name, (value, error) in lsdpy(*files.values(), **changes)[1].items():
        np.testing.assert_allclose(ours[name].value, value, rtol=0, atol=1e-9)
        np.testing.assert_allclose(ours[name].error, error, rtol=0.01)
    assert (ours.counts["pixels_clipped"] > 0) == ("sigmaClip" in changes)
    assert Path("model.s").exists() == Path("profile.png").exists() == save


def test_a_control_file_is_read_only_when_named_and_options_outrank_it(cli):
    text = CONTROL.format(spectrum="star.s", mask="star.mask", **PLAIN, save=0)
    Path("inlsd.dat").write_text(text)
    assert json.loads(cli(*RUN, "--json").stdout)["norm_depth"] == 0.2
    found = json.loads(cli(*RUN, "--inlsd", "inlsd.dat", "--json").stdout)
    assert (found["norm_depth"], found["bins"]) == (0.4, 49)
    for damaged, message in ((text[:60], "rows of an inlsd"), (text.replace("1.8", "x"), "line 5")):
        Path("inlsd.dat").write_text(damaged)
        with pytest.raises(jlsd.JlsdError, match=message):
            read_inlsd("inlsd.dat")


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["--help"], "jax astropy matplotlib"), (list(map(str, RUN)), "astropy matplotlib")],
)
def test_slow_imports_are_left_until_needed(arguments, absent):
    program = (
        f"import sys; from jlsd.cli import main; main({arguments}, standalone_mode=False); "
        f"sys.exit(' '.join(set({absent.split()}) & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_native_kernel_spares_a_run_the_import_of_scipy(native, cli):
    imports = cli(*RUN, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "jlsd.pipeline.steps" in imports and " scipy.linalg" not in imports


def test_a_forgotten_output_name_costs_no_spectrum(cli):
    star(1).write("other.s")
    kept = Path("other.s").read_bytes()
    assert "holds a spectrum" in cli(*RUN, "-o", "other.s", status=2).stderr
    assert Path("other.s").read_bytes() == kept
    for _ in range(2):
        cli(*RUN, "--stokes", "I", "-o", "again.lsd")

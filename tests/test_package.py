import ast
import os
import subprocess
import sys

import pytest

import jlsd
from tests.conftest import ROOT

ROOMS = [
    *("records", "core", "preparation", "measurement", "series", "formats"),
    *("deconvolution", "synthesis", "archive", "plots", "cli"),
]
WITHOUT_JAX = {"records", "preparation", "measurement", "series", "formats"}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_upward(room):
    banned = {f"jlsd.{name}" for name in ROOMS[ROOMS.index(room) + 1 :]}
    if room in WITHOUT_JAX:
        banned |= {"jax", "jlsd.core"}
    if room in ("deconvolution", "synthesis"):
        banned.add("jlsd.formats")
    for path in (ROOT / "jlsd" / room).rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", None) or node.names[0].name
                assert not any(f"{name}.".startswith(f"{b}.") for b in banned), f"{path}: {name}"


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text()
    for name in jlsd.__all__:
        assert getattr(jlsd, name).__doc__
        assert f"`{name}`" in manual or f"`jlsd.{name}`" in manual


def test_the_demo_runs_from_a_wheel(tmp_path):
    def python(*arguments, **options):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, **options
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", ".", ROOT)
    python("-m", "zipfile", "--extract", next(tmp_path.glob("*.whl")), "site")
    installed = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in python("-c", "import jlsd; print(jlsd.__file__)", env=installed)
    assert "definite" in python("-m", "jlsd", "demo", env=installed)

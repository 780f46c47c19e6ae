"""Run every `python` block, and every `$ jlsd` line of a `console` block, page by page."""

import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from jlsd.formats.spectra import write_spectrum
from jlsd.synthesis import simulate_mask, simulate_star
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNER = """
import sys
from jlsd.cli import main

def _command(*arguments):
    try:
        main(arguments)
    except SystemExit as stop:
        assert not stop.code, arguments

"""


def write_examples(folder):
    mask = simulate_mask(400, wavelength=(500, 560))
    mask.write(folder / "star.mask")
    write_spectrum(simulate_star(mask, bz=200, time=2460000.5), folder / "star.s")
    (folder / "night").mkdir()
    for k in range(8):
        star = simulate_star(mask, bz=200 * np.cos(k * np.pi / 4), time=2460000.5 + k / 4, seed=k)
        write_spectrum(star, folder / f"night/{k}.s")


def as_python(kind, text):
    if kind == "python":
        return text
    commands = re.findall(r"^\$ jlsd (.*)", text.replace("\\\n", " "), re.MULTILINE)
    return "".join(f"_command(*{shlex.split(line, comments=True)!r})\n" for line in commands)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path):
    write_examples(tmp_path)
    program = RUNNER + "\n".join(as_python(*block) for block in BLOCK.findall(page.read_text()))
    (tmp_path / "examples.py").write_text(program)
    done = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for pair in re.findall(r'\]\(([^)\s]+)\)|src="([^"]+)"', page.read_text()):
        path, _, anchor = "".join(pair).partition("#")
        if "://" in path:
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

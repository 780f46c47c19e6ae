"""Whole commands, with their time and peak memory."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

JLSD = [sys.executable, "-m", "jlsd"]

# A child inherits its parent's high-water mark, so a small go-between starts it and reports.
_WATCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), file=sys.stderr)
sys.exit(status)
"""


class Ran(NamedTuple):
    seconds: float
    stdout: str
    stderr: str


def run(command, folder, **environment):
    environment = {**os.environ, "XDG_CACHE_HOME": str(folder / "cache"), **environment}
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Ran(time.perf_counter() - start, done.stdout, done.stderr)


def peak_megabytes(command, folder, **environment):
    ran = run([sys.executable, "-c", _WATCHER, *command], folder, **environment)
    return float(ran.stderr.split()[-1]), ran

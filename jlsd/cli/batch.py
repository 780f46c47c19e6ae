"""``jlsd batch``: many spectra into one folder."""

import gc
import signal
import sys
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from jlsd.cli import method
from jlsd.cli.output import print_json, print_notes, print_rows
from jlsd.cli.runtime import start_jax
from jlsd.records import Mask

_FAILURES_SHOWN = 20


def _progress(items: list[Any]) -> Iterable[Any]:
    from tqdm import tqdm

    # A log file gets a line now and then, not one per spectrum.
    pause = 0.2 if sys.stderr.isatty() else 30
    return tqdm(items, unit=" spectra", mininterval=pause, maxinterval=60, disable=not items)


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["fits", "lsd"]),
    default="fits",
    help="Of profiles [fits].",
)
@click.option("--plot", "pictures", is_flag=True, help="Also draw each profile.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Threads [for all cores].")
@click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster.")
@method.method_options
def command(**options: Any) -> None:
    """Deconvolve files, folders, globs or the rows of a manifest.

    Writes a profile for each spectrum, and summary.ecsv. Run the same command again to carry on
    after a stop. The exit status is 1 if any file failed.
    """
    from jlsd.archive.tasks import Request

    options = method.with_control_file(options)
    warn = partial(_tell, "warning")

    def masks(path: str | None) -> dict[str, Mask]:
        found = method.masks_from(options, path)
        print_notes((text for mask in found.values() for text in mask.warnings), "warning")
        return found

    request = Request(
        masks=masks,
        settings=method.settings_from(options),
        reading=method.reading_from(options),
        measuring=method.measuring_from(options),
        correlate=options["ccf"],
        suffix=f".{options['suffix']}",
        plot=options["pictures"],
    )
    address = options["scheduler"]
    start_jax(None if address else options["device"])
    from jlsd.archive.batch import process
    from jlsd.archive.cluster import connect

    # A long run does need its garbage collected, but not among what has been imported.
    gc.freeze()
    gc.set_threshold(2000)
    # A cluster's time limit ends a job with SIGTERM; finish as tidily as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with connect(address) if address else nullcontext() as client:
            if client and not client.nthreads():
                warn(f"{address} has no workers yet; waiting for them.")
            where = {"jobs": options["jobs"], "device": options["device"], "client": client}
            inputs, folder = list(options["inputs"]), Path(options["output"])
            result = process(inputs, request, folder, where, warn, _progress, options["masks"])
    except KeyboardInterrupt:
        _tell("stopped", "run the same command again to carry on.")
        sys.exit(130)

    failures = [why if name in why else f"{name}: {why}" for name, why in result.failed.items()]
    print_notes(failures[:_FAILURES_SHOWN], "failed")
    if len(failures) > _FAILURES_SHOWN:
        _tell("failed", f"{len(failures) - _FAILURES_SHOWN:,} more; see the summary.")
    if options["as_json"]:
        print_json({**asdict(result), "summary": str(result.summary)})
    else:
        counts = {
            "computed": result.computed,
            "already done": result.reused,
            "failed": len(failures),
        }
        print_rows([*counts.items(), ("summary", result.summary)])
    sys.exit(1 if failures else 0)


def _tell(kind: str, text: str) -> None:
    print_notes([text], kind)

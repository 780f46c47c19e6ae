"""Deconvolve a stream of spectra."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from jlsd.archive.cluster import run_works
from jlsd.archive.stream import Work, check_jobs
from jlsd.deconvolution.recipe import ONLY, Recipe
from jlsd.deconvolution.settings import Settings
from jlsd.deconvolution.single import fresh_warnings
from jlsd.formats.spectra import load_spectrum
from jlsd.records import JlsdError, Mask, Profile, Spectrum
from jlsd.records.errors import announce


def deconvolve_many(
    spectra: Iterable[Spectrum | str | os.PathLike[str]],
    mask: Mask,
    *,
    jobs: int | None = None,
    device: str | None = None,
    client: Any = None,
    **options: Any,
) -> Iterator[Profile]:
    """Yield the profile of each spectrum, in order, reading only a little way ahead.

    Neighbours with the same wavelengths and σ share one factorisation. A spectrum that cannot
    be used raises at its own turn; ``run_batch`` carries on past such files.

    Args:
        spectra: Spectra or their files, of any lengths. Their arrays are not copied, so a
            generator must not reuse them.
        jobs: The number of threads; by default enough for every core.
        device: "cpu" or "gpu". Every local device of that kind is used.
        client: A ``distributed.Client``, to do the work on its workers.
        options: Those of ``deconvolve``. Give a step to put every profile on the same grid.
    """
    if isinstance(spectra, str | os.PathLike | Spectrum):
        raise JlsdError("deconvolve_many needs a list or generator; use deconvolve for one.")
    check_jobs(jobs)
    recipe = Recipe({ONLY: mask}, Settings(**options))
    works = (Work(_loader(item, client is not None), recipe, _itself) for item in spectra)
    return _profiles(run_works(works, client=client, jobs=jobs, device=device, share=True), recipe)


def _itself(value: Any) -> Any:
    return value


def _loader(item: Any, remote: bool) -> Any:
    if not isinstance(item, str | os.PathLike):
        return partial(_itself, item)
    return partial(load_spectrum, os.path.abspath(item) if remote else item)


def _profiles(results: Iterator[Any], recipe: Recipe) -> Iterator[Profile]:
    for result in results:
        if isinstance(result, Exception):
            raise result
        announce(fresh_warnings(result, None, recipe))
        yield result[ONLY]

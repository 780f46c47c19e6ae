"""NeoNarval spectra: a table in the observer's frame, with one null."""

from jlsd.formats.fits import Hdu, joined
from jlsd.formats.spectra import table
from jlsd.formats.spectra.draft import Draft, Overrides
from jlsd.formats.spectra.headers import describe
from jlsd.records import Observation


def read(hdus: list[Hdu], overrides: Overrides) -> Draft | None:
    if len(hdus) < 2 or not hdus[1].is_table:
        return None
    if "wavelength1" not in (name.lower() for name in table.column_names(hdus[1])):
        return None
    if (draft := table.draft_of(hdus[1], overrides)) is None:
        return None
    draft.format = "NeoNarval"
    draft.observation = Observation(frame="observer")
    draft.warnings.append(
        "NeoNarval's conventions are unconfirmed: the wavelengths are taken to be in the "
        "observer's frame, and the polarization to be a ratio to the continuum, not to I."
    )
    return describe(draft, joined(hdus[:2]))

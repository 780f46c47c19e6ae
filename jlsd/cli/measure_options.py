"""Options shared by the commands that read and measure profile files."""

from collections.abc import Callable
from typing import Any

import click

from jlsd.records import JlsdError, Norm, Profile

Command = Callable[..., Any]


def option_group(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds the options in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


window_option = click.option(
    "--window", nargs=2, type=float, metavar="A B", help="The line's limits, km/s [found from I]."
)

measuring_options = option_group(
    window_option,
    click.option("--center", type=float, metavar="V", help="Origin for Bz, km/s [the centroid]."),
    click.option("--continuum", type=float, metavar="C", help="Level of I [beside the line]."),
    click.option(
        "--independent-bins", is_flag=True, help="Ignore the covariance, as other codes do."
    ),
)

profile_options = option_group(
    click.option("--norm-depth", type=float, help="d0 of files that state no normalisation."),
    click.option("--norm-wavelength", type=float, help="Their normalising wavelength, nm."),
    click.option("--norm-lande", type=float, help="Their normalising Landé factor."),
    click.option(
        "--stokes",
        type=click.Choice(["V", "Q", "U"], case_sensitive=False),
        help="The polarization in files that do not name it [V].",
    ),
)


def stated_norm(depth: float | None, wavelength: float | None, lande: float | None) -> Norm | None:
    """The normalisation that the options give. ⟨Bz⟩ does not depend on its depth."""
    if depth is None and wavelength is None and lande is None:
        return None
    if wavelength is None or lande is None:
        raise JlsdError("Give both --norm-wavelength and --norm-lande; Bz depends on each.")
    return Norm(Norm().depth if depth is None else depth, wavelength, lande)


def load_stated(path: str, norm: Norm | None, stokes: str | None) -> Profile:
    from jlsd.formats.profiles import load_profile

    return load_profile(path, norm=norm, stokes=stokes)

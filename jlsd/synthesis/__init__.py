"""Differentiable forward models: polarized spectra, their LSD profiles, and whole stars.

Names load on first use. The models are pytrees that compose with ``jit``, ``vmap``, ``grad``
and ``jvp``, and need ``jax_enable_x64``; ``simulate_mask`` and ``simulate_star`` need no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jlsd.synthesis._atmosphere import Atmosphere as Atmosphere
    from jlsd.synthesis._disk import Disk as Disk
    from jlsd.synthesis._disk import dipole_disk as dipole_disk
    from jlsd.synthesis._disk import map_disk as map_disk
    from jlsd.synthesis._line_list import paper_lines as paper_lines
    from jlsd.synthesis._operator import LsdOperator as LsdOperator
    from jlsd.synthesis._profiles import ProfileModel as ProfileModel
    from jlsd.synthesis._spectra import SpectrumModel as SpectrumModel
    from jlsd.synthesis._table import LocalTable as LocalTable
    from jlsd.synthesis.toy import simulate_mask as simulate_mask
    from jlsd.synthesis.toy import simulate_star as simulate_star

_HOMES = {
    "Atmosphere": "_atmosphere",
    "Disk": "_disk",
    "LocalTable": "_table",
    "LsdOperator": "_operator",
    "ProfileModel": "_profiles",
    "SpectrumModel": "_spectra",
    "dipole_disk": "_disk",
    "map_disk": "_disk",
    "paper_lines": "_line_list",
    "simulate_mask": "toy",
    "simulate_star": "toy",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jlsd.synthesis.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jlsd.synthesis' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

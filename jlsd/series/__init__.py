"""Profiles of one star through time, on one grid."""

from jlsd.series.series import Series, Stack

__all__ = ["Series", "Stack"]

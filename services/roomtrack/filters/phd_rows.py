"""The roster, by the name that `cell-phd` knows it."""

from roomtrack.filters.roster import Roster as PhdRows

__all__ = ["PhdRows"]

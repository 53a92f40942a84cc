"""The operators and terms that equations see."""

from ..rows.fluxes import Fluxes
from ..schemes.positive import Positive
from ..schemes.scheme import Scheme
from .barycentric import BarycentricOperators
from .monotone import MonotoneOperators
from .positive import PositiveOperators


def monotone_operators(
    scheme: Scheme, fluxes: Fluxes | None = None, time: float | None = None, solving: bool = True
) -> MonotoneOperators:
    if isinstance(scheme, Positive):
        return PositiveOperators(scheme, fluxes, time, solving)
    return BarycentricOperators(scheme, time, solving)

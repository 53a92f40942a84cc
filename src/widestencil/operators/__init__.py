"""The operators and terms that equations see."""

from ..rows.fluxes import Fluxes
from ..schemes.line import Line
from ..schemes.positive import Positive
from ..schemes.scheme import Scheme
from .barycentric import BarycentricOperators
from .line import LineOperators
from .monotone import MonotoneOperators
from .positive import PositiveOperators


def monotone_operators(
    scheme: Scheme, fluxes: Fluxes | None = None, time: float | None = None, solving: bool = True
) -> MonotoneOperators:
    if isinstance(scheme, Line):
        return LineOperators(scheme, fluxes, time, solving)
    if isinstance(scheme, Positive):
        return PositiveOperators(scheme, fluxes, time, solving)
    if fluxes and fluxes.free.any():
        raise ValueError(
            f'Free() needs the default scheme, not "{scheme.name}"; pass scheme="positive"'
        )
    return BarycentricOperators(scheme, time, solving)

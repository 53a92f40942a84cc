"""Boundary nodes with no condition. Each term there tells whether it leads out of the domain."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import name_nodes, name_place
from .._locks import cached_property
from .._rows import Scale
from .._types import Floats, Ints, Mask
from .boundary_rows import WithBoundaryRows
from .operators import NOISE, Operator
from .terms import DIFFUSES, DRIFTS, MISLED, STAYS, Term

# Normals are right to about this angle.
TILT = 1e-6
# A drift and a diffusion count as zero below these shares of their typical sizes.
ROUNDED, FAINT = 1e-12, 1e-9


class WithFreeRows(WithBoundaryRows):
    @abstractmethod
    def _linear_rows(self, diffusion: Floats, drift: Floats) -> Operator: ...

    # The greatest drift and diffusion across each free face or beside it, of any term so far.
    _typical: tuple[Scale, Scale] = (0.0, 0.0)

    @cached_property
    def _free_faces(self) -> tuple[Ints, Ints, Floats]:
        """For each free face: its row, the nearest interior row, and its normal."""
        fluxes = self._fluxes
        assert fluxes
        faces = np.flatnonzero(fluxes.free & np.isin(fluxes.node, self._rows))
        row = np.searchsorted(self._rows, fluxes.node[faces])
        return row, self._nearest_inside[np.searchsorted(self._edge, row)], fluxes.normal[faces]

    def _linear(self, diffusion: Floats, drift: Floats) -> Operator:
        self._require_elliptic(diffusion)
        if not self._free.any():
            return self._linear_rows(diffusion, drift)
        (row, inner, normal), leaves = self._free_faces, np.zeros(len(self._rows))
        (b, b_inner), (a, a_inner) = ((_at(c, row), _at(c, inner)) for c in (drift, diffusion))
        outward = np.einsum("kni,ni->kn", [b, b_inner], normal)
        across = np.einsum("ni,knij,nj->kn", normal, [a, a_inner], normal)
        speed, spread = self._typical = (
            np.maximum(self._typical[0], abs(outward).max(axis=0)),
            np.maximum(self._typical[1], across.max(axis=0)),
        )
        drifts = outward[0] > ROUNDED * speed + TILT * np.einsum("ni,ni->n", abs(b), normal != 0)
        crosses = across[0] > FAINT * spread + TILT**2 * np.einsum("nii,ni->n", abs(a), normal != 0)
        for level, where, rate in ((DRIFTS, drifts, outward[0]), (DIFFUSES, crosses, across[0])):
            np.maximum.at(leaves, row[where], level + 0.5 + np.log(rate[where]) / 1500)
        if across[0].any():
            faint = np.einsum("nii->ni", a - NOISE * a_inner).max(axis=1) <= 0
            diffusion = self._along_faces(diffusion)
            diffusion[row[crosses | faint]] = 0
        return _marked(self._linear_rows(diffusion, drift), leaves)

    def _along_faces(self, diffusion: Floats) -> Floats:
        """A at each row, without what it has across the free faces."""
        row, _, normal = self._free_faces
        diffusion, pending = _at(diffusion, np.arange(len(self._rows))), np.arange(len(row))
        while len(pending):  # a corner has several faces
            first = np.unique(row[pending], return_index=True)[1]
            now, pending = pending[first], np.delete(pending, first)
            along = np.eye(self.dim) - normal[now, :, None] * normal[now, None]
            diffusion[row[now]] = along @ diffusion[row[now]] @ along
        return diffusion

    def _diffusing(self, operator: Operator, where: Mask | bool = True) -> Operator:
        if not self._free.any():
            return operator
        return _marked(operator, np.where(self._free & where, DIFFUSES + 0.5, 0.0))

    def pucci(self, alpha: ArrayLike) -> Operator:
        return self._diffusing(super().pucci(alpha))

    def monge_ampere(self, f: ArrayLike) -> Operator:
        return self._diffusing(super().monge_ampere(f))

    def _check_free(self, term: Term) -> None:
        if not self._free.any():
            return
        level = STAYS if term._leaves is None else np.floor(term._leaves)
        for where, cause in (
            (
                level == DIFFUSES,
                "the equation diffuses out of the domain there, whatever the control",
            ),
            (self._lacking, "the equation has no row there that stays in the domain"),
            (
                level == MISLED,
                "a nonlinear function there takes a difference that leads outside. Join the "
                "branches by .maximum or .minimum, which leave that one out, and not by a sum",
            ),
        ):
            refused = self._free & where
            if refused.any():
                nodes, cloud = self._nodes[refused], self._layout.cloud
                groups = [repr(k) for k, own in cloud.groups.items() if np.isin(own, nodes).any()]
                raise ValueError(
                    f"Free() cannot hold {name_place(cloud.points[nodes])} "
                    f"({name_nodes(cloud._names(nodes))}, on {', '.join(groups)}): {cause}. Or "
                    "give a Dirichlet, Neumann or Robin condition there"
                )


def _at(values: Floats, rows: Ints) -> Floats:
    return values[rows * (len(values) > 1)]


def _marked(operator: Operator, leaves: Floats) -> Operator:
    return lambda u: replace(operator(u), _leaves=leaves)

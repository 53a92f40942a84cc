"""Boundary nodes with no condition. Each term there tells whether it leads out of the domain."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import name_nodes, name_place
from .._locks import cached_property
from .._types import Floats, Ints, Mask
from .boundary_rows import WithBoundaryRows
from .operators import NOISE, Operator
from .terms import DIFFUSES, DRIFTS, Term

# Normals are right to about this angle.
TILT = 1e-6


class WithFreeRows(WithBoundaryRows):
    @abstractmethod
    def _linear_rows(self, diffusion: Floats, drift: Floats) -> Operator: ...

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
        row, inner, normal = self._free_faces
        leaves = np.zeros(len(self._rows), np.int8)
        if drift.any():
            own, beside = (_at(drift, rows) for rows in (row, inner))
            noise = NOISE * abs((beside * normal).sum(axis=1)) + TILT * abs(
                own * (normal != 0)
            ).sum(axis=1)
            leaves[row[(own * normal).sum(axis=1) > noise]] = DRIFTS
        if diffusion.any():
            diffusion, crosses = self._along_faces(diffusion)
            leaves[row[crosses]] = DIFFUSES
        return _marked(self._linear_rows(diffusion, drift), leaves)

    def _along_faces(self, diffusion: Floats) -> tuple[Floats, Mask]:
        """A without what it has across the free faces; and the faces where that was not noise."""
        row, inner, normal = self._free_faces
        own, beside = (_at(diffusion, rows) for rows in (row, inner))
        across, typical = (np.einsum("ni,nij,nj->n", normal, a, normal) for a in (own, beside))
        size = np.einsum("nii,ni->n", abs(own), normal != 0)
        crosses = across > NOISE * typical + TILT**2 * size
        if not across.any():
            return diffusion, crosses
        diffusion = np.array(_at(diffusion, slice(None), len(self._rows)))
        pending = np.arange(len(row))
        while len(pending):  # a corner has several faces
            first = np.unique(row[pending], return_index=True)[1]
            now, pending = pending[first], np.delete(pending, first)
            along = np.eye(self.dim) - normal[now, :, None] * normal[now, None]
            diffusion[row[now]] = along @ diffusion[row[now]] @ along
        faint = np.einsum("nii->ni", own - NOISE * beside).max(axis=1) <= 0
        diffusion[row[crosses | faint]] = 0
        return diffusion, crosses

    def _diffusing(self, operator: Operator, where: Mask | bool = True) -> Operator:
        if not self._free.any():
            return operator
        return _marked(operator, np.int8(DIFFUSES) * (self._free & where))

    def pucci(self, alpha: ArrayLike) -> Operator:
        return self._diffusing(super().pucci(alpha))

    def monge_ampere(self, f: ArrayLike) -> Operator:
        return self._diffusing(super().monge_ampere(f))

    def _check_free(self, term: Term) -> None:
        if not self._free.any():
            return
        diffusing = self._free & (term._leaves == DIFFUSES)
        for refused, cause in (
            (diffusing, "the equation diffuses out of the domain there, whatever the control"),
            (self._free & self._lacking, "the equation has no row there that stays in the domain"),
        ):
            if refused.any():
                nodes, cloud = self._nodes[refused], self._layout.cloud
                groups = [repr(k) for k, own in cloud.groups.items() if np.isin(own, nodes).any()]
                raise ValueError(
                    f"Free() cannot hold {name_place(cloud.points[nodes])} "
                    f"({name_nodes(cloud._names(nodes))}, on {', '.join(groups)}): {cause}. Give "
                    "a Dirichlet, Neumann or Robin condition there"
                )


def _at(values: Floats, rows: Ints | slice, size: int = 0) -> Floats:
    if len(values) > 1:
        return values[rows]
    return np.broadcast_to(
        values, (size if isinstance(rows, slice) else len(rows), *values.shape[1:])
    )


def _marked(operator: Operator, leaves: Ints) -> Operator:
    return lambda u: replace(operator(u), _leaves=leaves)

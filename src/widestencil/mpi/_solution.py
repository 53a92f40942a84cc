"""One rank's part of a solution."""

import os
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from .._types import Floats
from ..geometry.export import cells, replacing, write_mesh
from ..solvers import solution as serial
from ._cloud import Cloud


class Solution:
    """The values at the nodes that this rank owns, in the order of ``cloud.points``.

    `u` and `choices` mean what they do in serial. So do `residual`, `iterations`, `history`,
    `constant` and the three fractions, which are the same on every rank.
    """

    def __init__(self, cloud: Cloud, local: serial.Solution) -> None:
        self.cloud, self._local = cloud, local
        self.u: Floats = local.u[local.cloud._owned]
        self.choices = local.choices[local.cloud._owned]
        self.residual, self.history = local.residual, local.history
        self.iterations = local.iterations
        self.accurate_fraction, self.constant = local.accurate_fraction, local.constant
        self.narrow_fraction, self.wide_fraction = local.narrow_fraction, local.wide_fraction

    def gather(self) -> Floats | None:
        """On rank 0, u at every node by number (NaN at a seam's copies); elsewhere None."""
        team = self.cloud._team
        with team.together():
            table = np.column_stack([self.cloud.numbers, self.u])
            table = team.send_rows(table, np.zeros(len(table), np.intp))
            u = np.full(len(self.cloud) * (team.rank == 0), np.nan)
            u[table[:, 0].astype(np.int64)] = table[:, 1]
        return u if team.rank == 0 else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.pvtu`` file for ParaView, and beside it a ``.vtu`` piece from each rank."""
        team, local, file = self.cloud._team, self._local, Path(path)
        with team.together():
            if file.suffix.lower() != ".pvtu":
                raise ValueError(f"cannot save {path}: the suffix must be .pvtu")
            names = [f"{file.stem}_{rank}.vtu" for rank in range(team.size)]
            # A cell belongs to the owner of its lowest-numbered node.
            owned = np.asarray(local.cloud._owned)
            blocks = [b[owned[b.min(axis=1)]] for b in cells(local.cloud, local._layout.kernels)]
            with replacing(file.with_name(names[team.rank])) as draft:
                write_mesh(draft, local.cloud.points, blocks, {"u": local.u})
                team.meet()  # no old piece is replaced until every new one is written
            team.meet()
            if team.rank == 0:
                with replacing(file) as draft:
                    draft.write_text(_index(names), encoding="utf-8")

    def __repr__(self) -> str:
        return (
            f"Solution on a {self.cloud}: "
            f"residual {self.residual:.1e} after {self.iterations} iterations"
        )


def _index(pieces: list[str]) -> str:
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="0">',
        '<PPointData Scalars="u"><PDataArray type="Float64" Name="u"/></PPointData>',
        '<PPoints><PDataArray type="Float64" Name="Points" NumberOfComponents="3"/></PPoints>',
        *(f"<Piece Source={quoteattr(name)}/>" for name in pieces),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines)

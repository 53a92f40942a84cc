"""One rank's part of a solution."""

import os
from pathlib import Path

import numpy as np

from .._types import Floats, Ints
from ..formats.drafts import replacing
from ..formats.write_vtk import NUMBERS, write_pvtu, write_vtu
from ..geometry.export import as_mesh, tiling_to_save
from ..geometry.tiling import Tiling
from ..solvers import solution as serial
from ._cloud import Cloud


class Solution:
    """The values at the nodes that this rank owns, in the order of ``cloud.points``.

    `u` and `choices` mean what they do in serial. So do `residual`, `iterations`, `history`,
    `constant`, `time` and the three fractions, which are the same on every rank.
    """

    def __init__(self, cloud: Cloud, local: serial.Solution) -> None:
        self.cloud, self._local = cloud, local
        self.u: Floats = local.u[local.cloud._owned]
        self.choices = local.choices[local.cloud._owned]
        self.residual, self.history = local.residual, local.history
        self.iterations, self.time = local.iterations, local.time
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
            tiles, numbers = self._tiles()
            mesh = as_mesh(local.cloud, tiles, {"u": local.u})
            mesh.point_data[NUMBERS] = numbers.astype(np.int64)
            with replacing(file.with_name(names[team.rank])) as draft:
                write_vtu(draft, mesh)
                team.meet()  # no old piece is replaced until every new one is written
            team.meet()
            if team.rank == 0:
                with replacing(file) as draft:
                    write_pvtu(draft, names, mesh.point_data)

    def _tiles(self) -> tuple[Tiling, Ints]:
        """This rank's cells, and a number for each of their points."""
        layout, periods = self._local._layout, self.cloud._periods
        cloud = layout.cloud if periods else layout.given
        # A cell belongs to the owner of its first node.
        owned, tiles = np.asarray(cloud._owned), tiling_to_save(cloud, layout.kernels)
        cells = [block[owned[block.min(axis=1)]] for block in tiles.cells]
        if not periods:
            return tiles._replace(cells=cells), cloud._names(np.arange(len(cloud)))
        # The copies that close a period are numbered after all nodes.
        assert cloud._home is not None
        used, corners = np.unique(cells[0], return_inverse=True)
        x, home = cloud.points[used], cloud._home[used]
        wrapped = x - layout.given.points[home] > periods.lengths / 2
        numbers = cloud._names(used) + len(self.cloud) * (wrapped @ 2 ** np.arange(cloud.dim))
        return Tiling(x, [corners.reshape(cells[0].shape)], home), numbers

    def __repr__(self) -> str:
        return (
            f"Solution on a {self.cloud}: "
            f"residual {self.residual:.1e} after {self.iterations} iterations"
        )

"""Where the parts of a mesh meet: seams to join, slits to keep, and contacts to warn of."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._checks import name_nodes, name_place, warn
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths, unit
from .cells import Keys, Side, among, distinct, label_rows, set_keys, unpaired_facets
from .facets import Facets
from .points import components, first_copies
from .skin import CORNER, Skin

# Coordinates that differ by this share of their size, two roundings, are one in single precision.
SINGLE = 2.4e-7
# But nodes are not joined across this share of their shortest edge, or of their cells' thickness.
NEAREST_EDGE = 0.01
# The parts that may meet at a node, as eight boxes do at a corner.
MEETING = 8
# A gap is a contact if it is narrower than this share of the way to the middle of the cell.
CONTACT = 0.005
# A simplex is flat if it has this share of the volume of the box round it.
FLAT = 1e-12
# Nodes in no cell pass as the centres of arcs, up to this share of all, within these limits.
LOOSE_SHARE, LOOSE_LIMITS = 0.01, (8, 100)


class Joined(NamedTuple):
    twin: Ints  # the node that stands for each node, or -1 if it is in no cell
    skin: Skin
    outer: Keys  # of the corners of the boundary's facets
    overlaps: Ints  # the nodes of facets that touch or lie in other cells


def join(points: Floats, blocks: list[Ints]) -> Joined:
    dim, own = points.shape[1], np.arange(len(points))
    used = np.zeros(len(points), bool)
    for block in blocks:
        used[block] = True
    outer, crowded = _bounded(blocks, dim)
    skin = _skin(points, outer)
    first = copies(points, np.flatnonzero(used), skin.facets, 2 * skin.depths(points))
    on_slit = _slits(outer, first)
    twin = np.where(on_slit, own, first)
    live = blocks
    if (twin != own).any():
        live = distinct([twin[block] for block in blocks])
        outer, crowded = _bounded(live, dim)
        skin = _skin(points, outer)
    while len(flat := _flat_simplices(points, outer)):
        live = [block[~among(set_keys(block), flat)] for block in live]
        outer, crowded = _bounded(live, dim)
        skin = _skin(points, outer)
    overlaps = [_contacts(points, skin, on_slit), *(side.corners.ravel() for side in crowded)]
    keys = set_keys(np.concatenate([side.corners for side in outer]))
    return Joined(np.where(used, twin, -1), skin, keys, np.concatenate(overlaps))


def skin_of(points: Floats, blocks: list[Ints]) -> Skin:
    """The boundary of cells that are known to have no seams."""
    return _skin(points, _bounded(blocks, points.shape[1])[0])


def many_loose(twin: Ints) -> bool:
    return bool((twin < 0).sum() > np.clip(LOOSE_SHARE * len(twin), *LOOSE_LIMITS))


def warn_of_faults(points: Floats, joined: Joined) -> None:
    if len(joined.overlaps):
        place = f"{name_place(points[joined.overlaps])} ({name_nodes(joined.overlaps)})"
        warn(
            f"cells touch or overlap without sharing their faces {place}, so the contact counts "
            "as boundary. If the parts were meshed apart or have hanging nodes, mesh them as one, "
            "in Gmsh after BooleanFragments. If it is a narrow gap, refine the mesh there"
        )
    if many_loose(joined.twin):
        loose = np.flatnonzero(joined.twin < 0)
        warn(
            f"{len(loose):,} of {len(points):,} nodes are in no cell, {name_place(points[loose])} "
            f"({name_nodes(loose)}), and are not solved for. If cells are missing, save them too: "
            "in Gmsh, put every part in a physical group"
        )


def _bounded(blocks: list[Ints], dim: int) -> tuple[list[Side], list[Side]]:
    outer, crowded = unpaired_facets(blocks, dim)
    if not outer:
        raise ValueError(
            "cells have no boundary, as on a closed surface; give cells that fill a region"
        )
    return outer, crowded


def _flat_simplices(points: Floats, outer: list[Side]) -> Keys:
    """Delaunay's method leaves some on a flat face. They have no inner side, so are peeled off."""
    dim = points.shape[1]
    cells = [side.cells for side in outer if side.shape.width == dim + 1]
    if not cells:
        return np.zeros(0, np.uint64)
    x = points[np.concatenate(cells)]
    sides = x[:, 1:] - x[:, :1]
    size = abs(sides).max(axis=1)
    rounding = 1e-15 * (abs(x).max(axis=1) / np.maximum(size, 1e-200)).sum(axis=1)
    flat = abs(np.linalg.det(sides / np.maximum(size, 1e-200)[:, None])) < FLAT + rounding
    return set_keys(np.concatenate(cells)[flat])


def _pieces(side: Side) -> Ints:
    return side.cells[:, side.shape.pieces(side.facet)]


def _skin(points: Floats, outer: list[Side]) -> Skin:
    facets, inside = [], []
    for side in outer:
        pieces, corners = _pieces(side), side.shape.facets[side.facet]
        middle = points[side.cells[:, : len(side.shape.corners)]].mean(axis=1)
        # On a thin, curved cell the middle itself may lie outside some of the pieces.
        inward = middle - points[side.cells[:, corners]].mean(axis=1)
        whole = (pieces != np.roll(pieces, 1, axis=2)).all(axis=2)
        facets.append(pieces[whole])
        inside.append((points[pieces].mean(axis=2) + inward[:, None])[whole])
    return Skin(np.concatenate(facets), np.concatenate(inside))


def copies(points: Floats, used: Ints, facets: Ints, thickness: Floats | float) -> Ints:
    """For each node, the lowest that is at its place, as far as single precision can tell.

    `thickness` is that of the cell behind each of the boundary's facets.
    """
    first = np.arange(len(points))
    first[used] = used[first_copies(points[used])]
    edge = lengths(points[facets] - points[np.roll(facets, 1, axis=1)])
    edge[first[facets] == first[np.roll(facets, 1, axis=1)]] = np.inf
    shortest = np.full(len(points), np.inf)
    np.minimum.at(shortest, first[facets], np.minimum(edge, np.roll(edge, -1, axis=1)))
    thickest = np.zeros(len(points))
    np.maximum.at(thickest, first[facets], np.reshape(thickness, (-1, 1)))
    nodes, shortest = np.flatnonzero(shortest < np.inf), np.minimum(shortest, thickest)
    x, rounding = points[nodes], SINGLE * abs(np.array(extent(points[nodes]))).max(axis=0)
    gap, other = KDTree(x).query(x, MEETING, distance_upper_bound=lengths(rounding))
    row, place = np.nonzero((gap > 0) & (gap < np.inf))
    a, b = nodes[row], nodes[other[row, place]]
    same = (abs(points[a] - points[b]) <= rounding).all(axis=1)
    same &= gap[row, place] < NEAREST_EDGE * np.minimum(shortest[a], shortest[b])
    if not same.any():
        return first
    label = components(len(points), a[same], b[same])
    return np.unique(label, return_index=True)[1][label[first]]


def _slits(outer: list[Side], first: Ints) -> Mask:
    """The nodes of coincident facets that end in a tip: a ridge that no other facet has."""
    corners = np.concatenate([side.corners for side in outer])
    label, count = label_rows(first[corners])
    # On the axis of a polar grid, facets collapse.
    whole = (first[corners] != np.roll(first[corners], 1, axis=1)).sum(axis=1) > corners.shape[
        1
    ] // 2
    doubled = (count[label] == 2) & whole
    if not doubled.any():
        return np.zeros(len(first), bool)
    ridges = corners[..., None]
    if corners.shape[1] > 2:
        ridges = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
    facet = np.repeat(np.arange(len(corners)), corners.shape[1])
    ridges = ridges.reshape(len(facet), -1)
    ridge, sharing = label_rows(ridges)
    pairs = np.flatnonzero(
        (sharing[ridge] == 2) & ((ridges[:, 0] != ridges[:, -1]) | (corners.shape[1] == 2))
    )
    a, b = facet[pairs[np.argsort(ridge[pairs])]].reshape(-1, 2).T
    tips = first[corners[a[(label[a] == label[b]) & (a != b) & doubled[a]], 0]]

    starts, ends = [], []
    for side, chosen in zip(outer, np.split(doubled, np.cumsum([len(s.cells) for s in outer]))):
        pieces = first[_pieces(side)[chosen]]
        starts.append(np.broadcast_to(pieces[:, :1, :1], pieces.shape).ravel())
        ends.append(pieces.ravel())
    sheet = components(len(first), np.concatenate(starts), np.concatenate(ends))
    return np.isin(sheet[first], sheet[tips])


def _contacts(points: Floats, skin: Skin, on_slit: Mask) -> Ints:
    """The nodes of the facets that have cells just outside them."""
    corners = points[skin.facets] - points[skin.facets[0, 0]]
    centre, normal = corners.mean(axis=1), skin.facet_normals(points)
    depth, size = skin.depths(points), lengths(corners - centre[:, None]).max(axis=1)
    # Which side of a flat cell is out is a matter of rounding.
    sound = (depth > 1e-6 * size) & ~on_slit[skin.facets].all(axis=1)
    walls, touching = Facets(corners), np.zeros(len(centre), bool)
    bulge = _bulge(skin, normal, corners - centre[:, None], len(points))
    for reach in (CONTACT * np.minimum(depth, size), bulge):
        rows = np.flatnonzero(sound & (reach > 1e-9 * size))
        touching[rows] |= walls.surely_enclose(centre[rows] + reach[rows, None] * normal[rows])
    return skin.facets[touching].ravel()


def _bulge(skin: Skin, normal: Floats, spokes: Floats, size: int) -> Floats:
    """Twice the height of the smooth surface over each facet. Other meshes of it lie within."""
    some = np.zeros((size, normal.shape[1]))
    some[skin.facets] = normal[:, None]
    # Where two parts share a node, their normals are opposed.
    signs = np.sign(np.einsum("nki,ni->nk", some[skin.facets], normal))
    at_corners = unit(skin.at_nodes(size, normal, signs))[skin.facets] * signs[..., None]
    smooth = np.einsum("nki,ni->nk", at_corners, normal) > np.cos(CORNER / 2)
    return (np.einsum("nki,nki->nk", at_corners, spokes) * smooth).mean(axis=1)

"""Seeded truncations of a file, and changes to its counts and bytes."""

import re
import warnings

import numpy as np

import widestencil as ws


def _outcome(file, content, read):
    """The result, or None if the fault was noticed."""
    file.write_bytes(content)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            result = read(file)
        except ValueError as error:
            assert file.name in str(error)
            return None
    return None if said else result


def _shape(result):
    if isinstance(result, ws.Surface):
        return result.vertices.tolist(), len(result.triangles)
    return result.points.tolist(), result.boundary.tolist()


def check_damage(file, read=ws.read, trials=40):
    """A cut or a huge count changes no geometry unnoticed, and nothing raises but ValueError."""
    whole, expected, random = file.read_bytes(), _shape(read(file)), np.random.default_rng(0)
    cuts = [0, 1, *random.integers(len(whole) - 3, size=trials)]
    for content in (b"\x89PNG\r\n" + bytes(range(256)), b"x,y\n1,2\n", *(whole[:k] for k in cuts)):
        result = _outcome(file, content, read)
        assert result is None or _shape(result) == expected, len(content)
    counts = list(re.finditer(rb'(?<=[\s"])\d+(?=[\s"])', whole))
    for k in [*range(len(counts))[:trials], *random.permutation(len(counts))[:trials]]:
        start, end = counts[k].span()
        for count in (10**12, int(counts[k][0]) + 1, -1):
            _outcome(file, whole[:start] + str(count).encode() + whole[end:], read)
    for at in random.integers(len(whole), size=trials):
        _outcome(file, whole[:at] + random.bytes(2) + whole[at + 2 :], read)
    file.write_bytes(whole)

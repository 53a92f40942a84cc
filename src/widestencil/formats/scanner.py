"""Lines and numbers from the bytes of a file. No count is trusted before its data are seen."""

import codecs
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .._types import Ints
from .mesh import Array

# The most text that is split at once, and the bytes that a number seldom exceeds.
CHUNK, LONG_NUMBER = 1 << 22, 32
_SPACE, _WORD = re.compile(rb"\s"), re.compile(rb"\s*(\S*)")


def load(file: Path) -> bytes:
    return as_utf8(file.read_bytes())


def as_utf8(data: bytes) -> bytes:
    """Undo what an editor may have done to text: a byte-order mark, UTF-16, bare returns."""
    zeros = [byte == 0 for byte in data[:8]]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    elif zeros in ([False, True] * 4, [True, False] * 4):
        data = data.decode("utf-16-be" if zeros[0] else "utf-16-le").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data.replace(b"\r", b"\n") if b"\n" not in data and b"\0" not in data else data


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def parse_xml(data: bytes) -> ElementTree.Element:
    data = data.lstrip()
    declaration = re.match(rb"<\?xml[^>]*>", data)
    if declaration and b"utf-16" in declaration[0].lower():  # `load` has changed that
        data = data[declaration.end() :]
    return ElementTree.fromstring(data)


def _parse(words: list[bytes], kind: str) -> Array:
    wide = {"f": np.float64, "u": np.uint64}.get(kind[0], np.int64)
    try:
        values: Array = np.array(words, wide)
    except (ValueError, OverflowError):
        # Fortran's exponents, and integers that were written as floats.
        values = np.array([decode(word).lower().replace("d", "e") for word in words], float)
        if kind[0] != "f" and not ((values == np.floor(values)) & (abs(values) < 2**53)).all():
            raise ValueError("a number that should be an integer is not") from None
    with np.errstate(over="ignore"):
        return values.astype(np.float32 if kind == "f4" else wide, copy=False)


def numbers(text: bytes, kind: str = "f8") -> Array:
    """All the numbers in some text."""
    parts, at = [_parse([], kind)], 0
    while at < len(text):
        space = _SPACE.search(text, at + CHUNK)
        end = space.start() if space else len(text)
        parts.append(_parse(text[at:end].split(), kind))
        at = end
    return np.concatenate(parts)


class Scanner:
    """Numbers are text, or if `binary`, bytes in the `order` ``"<"`` or ``">"``."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.binary, self.order = data, 0, False, "<"

    def line(self) -> str:
        end = self.data.find(b"\n", self.at)
        start, self.at = self.at, len(self.data) if end < 0 else end + 1
        return decode(self.data[start : self.at]).strip()

    def filled_line(self) -> str:
        """The next line that is not blank; empty at the end."""
        line = self.line()
        while not line and self.at < len(self.data):
            line = self.line()
        return line

    def word(self) -> str:
        found = _WORD.match(self.data, self.at)
        assert found
        self.at = found.end()
        return decode(found[1])

    def peek(self) -> str:
        at, word = self.at, self.word()
        self.at = at
        return word

    def until(self, mark: bytes) -> bytes:
        """The bytes before a mark, which is not passed."""
        start, self.at = self.at, self.data.find(mark, self.at)
        if self.at < 0:
            raise ValueError(f"{mark.decode()} is missing")
        return self.data[start : self.at]

    def take(self, count: int, kind: str) -> Array:
        """So many numbers of one of NumPy's kinds, such as ``"i4"``."""
        size = np.dtype(kind).itemsize if self.binary else 1
        if not 0 <= count * size <= len(self.data) - self.at:
            raise ValueError(f"it ends before the {count:,} numbers that it announces")
        if self.binary:
            values = np.frombuffer(self.data, self.order + kind, count, self.at)
            self.at += count * size
            return values.astype(kind, copy=False)
        parts, left = [_parse([], kind)], count
        while left:
            if self.at == len(self.data):
                raise ValueError(f"it ends before the {count:,} numbers that it announces")
            space = _SPACE.search(self.data, self.at + min(CHUNK, LONG_NUMBER * left))
            end = space.start() if space else len(self.data)
            words = self.data[self.at : end].split(None, left)
            self.at = end - (len(words.pop()) if len(words) > left else 0)
            parts.append(_parse(words, kind))
            left -= len(words)
        return np.concatenate(parts)

    def integers(self, count: int, kind: str = "i4") -> list[int]:
        return self.take(count, kind).tolist()


def record_starts(
    values: Array, head: Sequence[int], length: Callable[..., int], count: int | None = None
) -> Ints:
    """Where each record starts, and the last one ends. Its `length` follows from the values at the
    offsets `head`. Without a `count`, the records fill the values."""
    starts, at, left = [], 0, len(values) if count is None else count
    while left > 0 and (count is not None or at < len(values)):
        if at + max(head) >= len(values):
            raise ValueError("it ends within a list of cells")
        first = [int(values[at + k]) for k in head]
        size = length(*first)
        if not max(head) < size <= len(values) - at:
            raise ValueError("it ends within a list of cells, or a cell's length is wrong")
        # Records mostly come in long runs of one kind, which are checked in ever larger windows.
        run, most = 1, min(left, (len(values) - at) // size)
        while run < most:
            ahead = values[at + run * size : at + min(8 * run, most) * size].reshape(-1, size)
            differs = np.flatnonzero((ahead[:, head] != first).any(axis=1))
            run += int(differs[0]) if len(differs) else len(ahead)
            if len(differs):
                break
        starts.append(np.arange(at, at + run * size, size))
        at, left = at + run * size, left - run
    return np.concatenate([*starts, [at]])


def rows_at(values: Array, starts: Ints, width: int) -> Array:
    """The `width` values from each start."""
    if len(starts) and not 0 <= starts.min() <= starts.max() <= len(values) - width:
        raise ValueError("a cell lies beyond the end of the list of nodes")
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]

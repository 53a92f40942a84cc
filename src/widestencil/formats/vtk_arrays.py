"""The arrays of VTK's XML files: text or bytes, inline or appended, compressed or not."""

import base64
import re
import zlib
from bisect import bisect_right
from xml.etree.ElementTree import Element

import numpy as np

from .._checks import check_memory
from .mesh import Array, UnsupportedError, expect
from .scanner import numbers, parse_xml

KINDS = {
    **{f"{u}Int{8 * n}": f"{u.lower() or 'i'}{n}" for u in ("", "U") for n in (1, 2, 4, 8)},
    **{"Float32": "f4", "Float64": "f8"},
}


class Arrays:
    """One file's tree, `root`, and the means to decode the arrays in it."""

    def __init__(self, data: bytes) -> None:
        self.appended, self.encoded = memoryview(b""), False
        if mark := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData>", mark.end())
            if end < 0 or b"</VTKFile>" not in data[end:]:
                raise ValueError("its appended data do not end")
            self.appended, self.encoded = memoryview(data)[mark.end() : end], b"base64" in mark[1]
            data = data[: mark.start()] + b"</VTKFile>"
        self.root = parse_xml(data)
        if self.root.tag != "VTKFile":
            raise ValueError(f"its root is <{self.root.tag}>, not <VTKFile>")
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header = np.dtype(self.order + KINDS[self.root.get("header_type", "UInt32")])
        offsets = (
            int(node.attrib["offset"]) for node in self.root.iter() if "offset" in node.attrib
        )
        self.offsets = sorted({*offsets, len(self.appended)})

    def __call__(self, node: Element | None, count: int | None = None) -> Array:
        """An array, which must have `count` rows if that is given."""
        if node is None:
            raise ValueError("an array of points or cells is missing")
        kind, width = KINDS[node.attrib["type"]], int(node.get("NumberOfComponents") or 1)
        text = "".join([node.text or "", *(child.tail or "" for child in node)]).encode()
        form = node.get("format", "ascii")
        if form == "ascii":
            values = numbers(text, kind)
        else:
            raw = (
                self._appended(int(node.attrib["offset"])) if form == "appended" else _decoded(text)
            )
            values = np.frombuffer(self._unpacked(raw), self.order + kind).astype(kind, copy=False)
        if count is not None:
            expect(len(values), count * width, f"numbers in {node.get('Name', 'an array')!r}")
        return values if width == 1 else values.reshape(-1, width)

    def _appended(self, offset: int) -> memoryview:
        raw = self.appended[offset : self.offsets[bisect_right(self.offsets, offset)]]
        return _decoded(bytes(raw)) if self.encoded else raw

    def _unpacked(self, raw: memoryview) -> bytes | memoryview:
        if not len(raw):
            return b""
        word, count = self.header.itemsize, int(np.frombuffer(raw, self.header, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            expect(len(raw[word:][:count]), count, "bytes in an array")
            return raw[word:][:count]
        _, full, last, *sizes = np.frombuffer(raw, self.header, 3 + count).tolist()
        check_memory(float(count) * full * (count > 1), "an array in it", "use a smaller mesh")
        at, blocks = word * (3 + count), []
        for k, size in enumerate(sizes):
            length = last if last and k == count - 1 else full
            blocks.append(_inflated(compressor, raw[at : at + size], length))
            expect(len(blocks[-1]), length, "bytes in a compressed block")
            at += size
        return b"".join(blocks)


def _decoded(text: bytes) -> memoryview:
    """A header may be encoded apart from its data, and then has its own padding."""
    text = b"".join(text.split())
    cut = text.find(b"=") + 1
    cut += text[cut : cut + 1] == b"="
    return memoryview(
        b"".join(base64.b64decode(t, validate=True) for t in (text[:cut], text[cut:]))
    )


def _inflated(compressor: str, block: memoryview, length: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, length + 1)
    if compressor == "vtkLZMADataCompressor":
        import lzma  # which some builds of Python lack

        return lzma.LZMADecompressor().decompress(block, length + 1)
    if compressor != "vtkLZ4DataCompressor":
        raise UnsupportedError(f"it is compressed by {compressor}; save it with zlib")
    try:
        import lz4.block
    except ImportError as error:
        raise ImportError("this file needs lz4: install widestencil's extra [io]") from error
    # No LZ4 block expands more than this.
    return lz4.block.decompress(block, uncompressed_size=min(length, 256 * len(block)))

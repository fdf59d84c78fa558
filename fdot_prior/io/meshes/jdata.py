"""JData documents: JSON, or its binary form BJData, with arrays that may be compressed.

The jdata and bjdata packages are not used: Debian 13's are several drafts of the format behind, and
jdata unpacks arrays of any size.
"""

import base64
import json
import lzma
import math
import zlib

import numpy as np

type Value = dict[str, Value] | list[Value] | np.ndarray | str | float | None

MAX_ARRAY_BYTES = 2 * 10**9
_MARKERS = dict(
    zip(
        "iUIulmLMhdDBC",
        ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "u1", "u1"],
        strict=True,
    )
)
_CONSTANTS = {"Z": None, "T": True, "F": False}
_UNDERSTOOD = ("Type", "Size", "Data", "Order", "ZipType", "ZipSize", "ZipData", "ZipEndian")
_HARMLESS = ("ZipLevel", "ZipOptions", "Label")


def parse_text(text: str) -> Value:
    """Several documents may follow one another."""
    decoder, documents, text = json.JSONDecoder(strict=False), [], text.strip()
    while text:
        document, end = decoder.raw_decode(text)
        documents.append(document)
        text = text[end:].lstrip()
    return documents


class BinaryParser:
    """`order` is "<" for BJData, and ">" for its first draft and for UBJSON."""

    def __init__(self, content: bytes, order: str) -> None:
        self._content, self._order, self._position = content, order, 0

    def documents(self) -> Value:
        documents = []
        while self._content[self._position : self._position + 1].strip():
            documents.append(self._value())
        return documents

    def _value(self, marker: str = "") -> Value:
        while marker in ("", "N"):
            marker = chr(self._numbers("U", 1)[0])
        if marker in _CONSTANTS:
            return _CONSTANTS[marker]
        if marker in "SH":
            return self._text()
        if marker in "[{":
            return self._container(marker == "{")
        if marker not in _MARKERS:
            raise ValueError(f"byte {self._position} is not the start of a value")
        number: float = self._numbers(marker, 1).item()
        return chr(int(number)) if marker == "C" else number

    def _container(self, is_object: bool) -> Value:
        marker = chr(self._numbers("U", 1)[0]) if self._skip("$") else ""
        count = math.inf
        if self._skip("#"):
            shape = np.array(self._value(), dtype=np.int64)
            count = math.prod(shape.ravel().tolist())
            if not 0 <= count <= len(self._content):
                raise ValueError(f"the count before byte {self._position} is too large")
            if marker in _MARKERS and not is_object:
                # A list around the sizes says that the array is stored by columns.
                array = self._numbers(marker, int(count))
                return array.reshape(shape.ravel(), order="F" if shape.ndim == 2 else "C")
        items: list[tuple[str, Value]] = []
        while len(items) < count and not (count == math.inf and self._skip("]}"[is_object])):
            if marker or not self._skip("N"):
                items.append((self._text() if is_object else "", self._value(marker)))
        return dict(items) if is_object else [value for _, value in items]

    def _text(self) -> str:
        length = self._value()
        if not isinstance(length, int):
            raise ValueError(f"the text at byte {self._position} has no length")
        return self._numbers("U", length).tobytes().decode("latin-1")

    def _skip(self, marker: str) -> bool:
        found = self._content.startswith(marker.encode(), self._position)
        self._position += found
        return found

    def _numbers(self, marker: str, count: int) -> np.ndarray:
        kind = np.dtype(self._order + _MARKERS[marker])
        if not 0 <= count * kind.itemsize <= len(self._content) - self._position:
            raise ValueError("it ends too early")
        numbers = np.frombuffer(self._content, kind, count, self._position)
        self._position += numbers.nbytes
        return numbers


def as_array(value: Value) -> np.ndarray:
    """The numbers of nested lists, or of an annotated array. Raises ValueError for other values."""
    if not isinstance(value, dict):
        return np.asarray(value, dtype=float)
    keys = {key.removeprefix("_Array").removesuffix("_"): item for key, item in value.items()}
    if unknown := [k for k in keys if k not in (*_UNDERSTOOD, *_HARMLESS) and keys[k] is not False]:
        raise ValueError(f"arrays with {unknown[0].strip('_')} are not supported")
    shape = [int(size) for size in np.ravel(as_array(keys["Size"]))]
    if "ZipData" in keys:
        name = str(keys["Type"]).lower()
        kind = np.dtype("u1" if name in ("logical", "byte", "char") else name)
        kind = kind.newbyteorder(">" if keys.get("ZipEndian") == "big" else "<")
        size = math.prod(shape) * kind.itemsize
        if not 0 <= size <= MAX_ARRAY_BYTES:
            raise ValueError(f"an array of {size:,} bytes is past the limit of {MAX_ARRAY_BYTES:,}")
        data = np.frombuffer(_unpacked(keys["ZipData"], str(keys["ZipType"]), size), kind)
    else:
        data = as_array(keys["Data"]).ravel()
    by_columns = str(keys.get("Order", "r")).lower().startswith("c")
    return data.astype(float).reshape(shape, order="F" if by_columns else "C")


def _unpacked(data: Value, method: str, size: int) -> bytes:
    packed = (
        base64.b64decode(data) if isinstance(data, str) else np.array(data).astype("u1").tobytes()
    )
    if method in ("zlib", "gzip"):
        return zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(packed, size + 1)
    if method == "lzma":
        return lzma.LZMADecompressor().decompress(packed, size + 1)
    if method == "base64":
        return packed if isinstance(data, str) or len(packed) == size else base64.b64decode(packed)
    raise ValueError(f"the compression {method[:20]} is not supported; save it with zlib")

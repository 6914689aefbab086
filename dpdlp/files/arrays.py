"""One-dimensional Zarr arrays, in the two layouts of stores and solutions.

The zarr library would fill a missing chunk silently, allocate whatever size a chunk claims, and
not flush what it writes to the disk.
"""

import json
import threading
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import zstandard

from dpdlp.files.group import METADATA, GroupFiles
from dpdlp.support.log import printable

INTEGERS = ("int32", "int64")
NUMBERS = ("float64", "float32", *INTEGERS)
TEXT = ("string",)

LONGEST_CHUNK = 1 << 20
LARGEST_TEXT_CHUNK = 1 << 26
CHECKSUM_BYTES = 4  # they end a chunk in both layouts
_FILES_AT_ONCE = 256
_LEVEL = 1


class Array(NamedTuple):
    """An array as it was when opened. A store's has Zstandard chunks, a solution's raw ones."""

    name: str
    data_type: str
    length: int
    chunk_length: int
    checksums: bytes = b""  # of each chunk, where they are known
    codec: str = "zstd"  # or "crc32c"
    separator: str = "/"
    first_checked: int = 0  # the chunk at which `checksums` begin
    dimension: str | None = None  # the name of its axis, without which xarray cannot open it

    @property
    def chunk_count(self) -> int:
        return -(-self.length // self.chunk_length)

    def chunk_file(self, chunk: int) -> str:
        return f"{self.name}/c{self.separator}{chunk}"

    def file_at(self, position: int) -> str:
        return self.chunk_file(position // self.chunk_length)

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, slice]]:
        """Each chunk that `start:stop` touches, and the part of it that is meant."""
        while start < stop:
            chunk, first = divmod(start, self.chunk_length)
            count = min(stop - start, self.chunk_length - first)
            yield chunk, slice(first, first + count)
            start += count

    def narrowed(self, wanted: range) -> "Array":
        """The same array, with the checksums of the chunks that hold `wanted` alone."""
        first, end = wanted.start // self.chunk_length, -(-wanted.stop // self.chunk_length)
        checksums = self.checksums[first * CHECKSUM_BYTES : end * CHECKSUM_BYTES]
        return self._replace(checksums=checksums, first_checked=first)

    def metadata(self) -> bytes:
        """The content of the array's `zarr.json`."""
        is_text, is_raw = self.data_type in TEXT, self.codec == "crc32c"
        codecs = [
            _named("vlen-utf8") if is_text else _named("bytes", endian="little"),
            {"name": "crc32c"} if is_raw else _named("zstd", level=_LEVEL, checksum=True),
        ]
        document = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.length],
            "data_type": self.data_type,
            "chunk_grid": _named("regular", chunk_shape=[self.chunk_length]),
            "chunk_key_encoding": _named("default", separator=self.separator),
            # Other readers then show a solution's lost chunk as NaN, not as plausible zeros.
            "fill_value": "" if is_text else "NaN" if is_raw else 0,
            "codecs": codecs,
        }
        if self.dimension:
            document["dimension_names"] = [self.dimension]
        return json.dumps(document).encode()

    def encode(self, values: Any) -> bytes:
        """The file of the chunk that begins with these values."""
        missing = self.chunk_length - len(values)
        if self.data_type in TEXT:
            from numcodecs import VLenUTF8

            content = VLenUTF8().encode(np.array([*values, *[""] * missing], object))
        else:
            content = np.ascontiguousarray(values, np.dtype(self.data_type).newbyteorder("<"))
            content = np.pad(content, (0, missing)) if missing else content
        if self.codec == "crc32c":
            raw = content.tobytes()
            return raw + crc32c(raw)
        return zstandard.ZstdCompressor(_LEVEL, write_checksum=True).compress(content)


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def open_array(
    files: GroupFiles,
    name: str,
    length: int,
    data_types: tuple[str, ...],
    part: int = 0,
    parts: int = 1,
) -> Array:
    """Check the metadata of a store's array, and that one of `parts` of its chunks is there."""
    metadata_file = f"{name}/{METADATA}"
    metadata = files.read_json(metadata_file)
    try:
        cause = _objection(metadata, length, data_types)
    except (AttributeError, KeyError, TypeError, ValueError):
        cause = "the file does not describe a one-dimensional Zarr 3 array"
    if cause:
        raise files.fault(metadata_file, cause)
    chunk_length = metadata["chunk_grid"]["configuration"]["chunk_shape"][0]
    array = Array(name, metadata["data_type"], length, chunk_length, b"")
    # In batches, so that a length that lies is found out at the first missing file.
    chunks = range(array.chunk_count * part // parts, array.chunk_count * (part + 1) // parts)
    checksums = b"".join(
        files.read_endings([*map(array.chunk_file, chunks[k : k + _FILES_AT_ONCE])], CHECKSUM_BYTES)
        for k in range(0, len(chunks), _FILES_AT_ONCE)
    )
    return array._replace(checksums=checksums)


def _objection(metadata: dict[str, Any], length: int, data_types: tuple[str, ...]) -> str | None:
    shape, data_type = metadata["shape"], metadata["data_type"]
    if shape != [length]:
        return f"the shape is {printable(shape):.40}, but the store's attributes give [{length}]"
    if data_type not in data_types:
        return f"the type must be {' or '.join(data_types)}, not {printable(data_type):.40}"
    (chunk_length,) = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    if type(chunk_length) is not int or not 0 < chunk_length <= LONGEST_CHUNK:
        return f"a chunk must hold from 1 to {LONGEST_CHUNK:,} values"
    keys = metadata["chunk_key_encoding"]
    if keys["name"] != "default" or keys.get("configuration", {}).get("separator", "/") != "/":
        return "chunks must have Zarr's default names"
    codecs = {codec["name"]: codec.get("configuration", {}) for codec in metadata["codecs"]}
    serializer = "vlen-utf8" if data_type in TEXT else "bytes"
    if (
        list(codecs) != [serializer, "zstd"]
        or codecs[serializer].get("endian", "little") != "little"
        or codecs["zstd"].get("checksum") is not True
    ):
        return "the array must be little-endian, unsharded, and use ZstdCodec(checksum=True) alone"
    return None


class ArrayReader:
    """Slices of a group's arrays, through a small cache of chunks. It is thread-safe."""

    def __init__(self, files: GroupFiles, cache_bytes: int = 0) -> None:
        self.files, self._cache_bytes = files, cache_bytes
        self._lock = threading.Lock()
        self._cache: OrderedDict[str, np.ndarray] = OrderedDict()
        self._cached_bytes = 0
        self.checked: set[str] = set()  # chunks found valid; their checksums keep them so

    def __reduce__(self) -> tuple[type["ArrayReader"], tuple[GroupFiles, int]]:
        return ArrayReader, (self.files, self._cache_bytes)

    def numbers(self, array: Array, start: int, stop: int) -> np.ndarray:
        """`array[start:stop]`, read-only. Memory is allocated once the chunks have been read."""
        parts = [self._chunk(array, chunk)[part] for chunk, part in array.chunks(start, stop)]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty(0, array.data_type), *parts])

    def strings(self, array: Array, start: int, stop: int) -> list[str]:
        from numcodecs import VLenUTF8

        strings: list[str] = []
        for chunk, part in array.chunks(start, stop):
            content = self._decode(array, chunk, range(LARGEST_TEXT_CHUNK + 1))
            try:
                if int.from_bytes(content[:4], "little") != array.chunk_length:
                    raise ValueError("it holds the wrong number of names")
                strings.extend(VLenUTF8().decode(content)[part])
            except ValueError as error:
                cause = f"the chunk is corrupt: {printable(error)}"
                raise self.files.fault(array.chunk_file(chunk), cause) from None
        return strings

    def _chunk(self, array: Array, chunk: int) -> np.ndarray:
        file = array.chunk_file(chunk)
        with self._lock:
            if file in self._cache:
                self._cache.move_to_end(file)
                return self._cache[file]
        item = np.dtype(array.data_type).newbyteorder("<")
        size = array.chunk_length * item.itemsize
        values = np.frombuffer(self._decode(array, chunk, range(size, size + 1)), item)
        with self._lock:
            if file not in self._cache:
                self._cache[file] = values
                self._cached_bytes += size
            while self._cached_bytes > self._cache_bytes:
                self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes
        return values

    def _decode(self, array: Array, chunk: int, sizes: range) -> bytes:
        file = array.chunk_file(chunk)
        # Data that does not compress grows by less than this.
        frame = self.files.read_whole(file, sizes[-1] + sizes[-1] // 128 + 1024)
        if array.codec == "crc32c":
            content = frame[:-CHECKSUM_BYTES]
            if len(content) not in sizes or crc32c(content) != frame[-CHECKSUM_BYTES:]:
                raise self.files.fault(file, "its checksum does not match")
        else:
            content = self._unpacked(file, frame, sizes)
        place = (chunk - array.first_checked) * CHECKSUM_BYTES
        if array.checksums and not array.checksums.startswith(frame[-CHECKSUM_BYTES:], place):
            raise self.files.fault(file, "the chunk has changed since it was written or opened")
        return content

    def _unpacked(self, file: str, frame: bytes, sizes: range) -> bytes:
        try:
            header = zstandard.get_frame_parameters(frame)
            if header.content_size not in sizes or not header.has_checksum:
                raise self.files.fault(file, "the chunk is corrupt: wrong size, or no checksum")
            return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
        except zstandard.ZstdError as error:
            raise self.files.fault(file, f"the chunk is cut off or corrupt ({error})") from None


def crc32c(content: bytes) -> bytes:
    import google_crc32c

    return google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")

"""The one place that opens text input: any location, compression, encoding and line ending."""

import codecs
import os
import re
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from typing import Any, BinaryIO

from dpdlp.errors import InputError
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import file_system, is_url, reason
from dpdlp.support.log import logger, printable, report_stage

CHUNK_BYTES = 1 << 19
MAX_LINE_BYTES = 1 << 20
# Text may be this many times its compressed size, plus the allowance. Netlib and MIPLIB files
# shrink by less than 50 times, and a gzip file of one repeated byte by about 1,000.
MAX_EXPANSION = 500
EXPANSION_ALLOWANCE = 64 << 20
# If so much text comes from so little data, the whole file is measured before more is parsed.
_STRETCH_BYTES, _SUSPECT_BYTES = 1 << 20, 1 << 13

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_CONTAINERS = {
    "a zip archive or a spreadsheet": rb"PK\x03\x04",
    "a tar archive": rb"(?s:.{257})ustar(\x00|  \x00)",
    "compressed twice": b"|".join(_COMPRESSIONS.values()),
}
# Without a byte-order mark, the zero halves of the first letters give a wide encoding away.
_WIDE_ENCODINGS = {
    "utf-32": rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff",
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-16-le": rb"([^\x00]\x00){2}",
    "utf-16-be": rb"(\x00[^\x00]){2}",
}


def read_chunks(
    path: AnyPath, chunk_bytes: int = CHUNK_BYTES, *, max_line_bytes: int = MAX_LINE_BYTES
) -> Generator[bytes, None, None]:
    """The text at a path or URL, in one pass, as chunks of whole lines of about `chunk_bytes`.

    Whatever the file's form, a chunk is valid UTF-8 with no byte-order mark or NUL, and each of
    its lines ends in one LF, so counting those gives the file's line numbers. Progress is reported
    as the stage "reading". A file that cannot be read raises `InputError`; damage to a compressed
    one may show only at its end.
    """
    label = printable(os.fspath(path))
    warned = False
    with closing(_read_blocks(path, label, chunk_bytes)) as blocks:
        for chunk in _whole_lines(_narrowed(blocks, label), label, max_line_bytes):
            if b"\0" in chunk:
                raise InputError(f"{label} is not a text file: it holds NUL bytes")
            if not chunk.isascii():
                chunk, legacy = _as_utf8(chunk)
                if legacy and not warned:
                    logger.warning("%s is not UTF-8; reading its names as Windows-1252", label)
                    warned = True
            yield chunk


def read_lines(path: AnyPath) -> Iterator[str]:
    """The lines of `read_chunks`, decoded and without their endings."""
    for chunk in read_chunks(path):
        yield from chunk.decode().split("\n")[:-1]


@contextmanager
def open_binary(path: AnyPath, label: str) -> Iterator[tuple[BinaryIO, int | None]]:
    """The open file, and its size where that is known."""
    location = os.fspath(path)
    with read_errors(label):
        if is_url(location):
            filesystem, inner_path = file_system(location)
            filesystem.invalidate_cache()  # the file may have been replaced since it was listed
            # One streamed request also suits the servers that do not serve byte ranges.
            streamed = {"block_size": 0} if location.startswith(("http:", "https:")) else {}
            file = filesystem.open(inner_path, "rb", **streamed)
            size = getattr(file, "size", None)
        else:
            file = open(os.path.expanduser(location), "rb")  # noqa: SIM115
            size = os.fstat(file.fileno()).st_size
    with file:
        yield file, size or None


@contextmanager
def read_errors(label: str, cause: str = "") -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except FileNotFoundError as error:
        words = reason(error) if error.__cause__ else "no such file"
        raise InputError(f"cannot read {label}: {printable(words)}") from None
    except Exception as error:  # each decompressor and fsspec back end has exceptions of its own
        raise InputError(f"cannot read {label}: {cause}{printable(reason(error))}") from None


def check_expansion(label: str, expanded: int, compressed: int) -> None:
    if expanded > MAX_EXPANSION * compressed + EXPANSION_ALLOWANCE:
        raise InputError(
            f"{label} expands to more than {MAX_EXPANSION} times its size; "
            "if it is genuine, decompress it first"
        )


class _CountingReader:
    """A stream, perhaps a pipe, that shows its first bytes and counts what it hands out."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.head = file.read(512)
        self.position = 0
        self.is_compressed = _kind(_COMPRESSIONS, self.head) is not None

    def read(self, size: int) -> bytes:
        size = min(size, _SUSPECT_BYTES) if self.is_compressed else size  # to count closely
        data = self.head[self.position : self.position + size] or self.file.read(size)
        self.position += len(data)
        return data


def _kind(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((kind for kind, pattern in signatures.items() if re.match(pattern, head)), None)


def _read_blocks(
    path: AnyPath, label: str, block_bytes: int, may_look_ahead: bool = True
) -> Generator[bytes, None, None]:
    """The file's bytes, decompressed."""
    with open_binary(path, label) as (file, size):
        with read_errors(label):
            reader = _CountingReader(file)
        may_look_ahead &= size is not None and not os.fspath(path).startswith("/dev/")
        expanded = stretch_start = stretch_position = 0
        for block in _checked_blocks(reader, label, block_bytes):
            expanded += len(block)
            check_expansion(label, expanded, reader.position)
            if may_look_ahead and expanded - stretch_start >= _STRETCH_BYTES:
                if reader.position - stretch_position < _SUSPECT_BYTES:
                    # Parsing up to the limit would take minutes, where expanding takes a second.
                    deque(_read_blocks(path, label, CHUNK_BYTES, False), maxlen=0)
                    may_look_ahead = False
                stretch_start, stretch_position = expanded, reader.position
            report_stage("reading", reader.position, size)
            yield block


def _checked_blocks(reader: _CountingReader, label: str, block_bytes: int) -> Iterator[bytes]:
    compression = _kind(_COMPRESSIONS, reader.head)
    damage = f"its {compression} data is damaged or cut off: " if compression else ""
    with read_errors(label, damage):
        yield from _decompressed(reader, compression, block_bytes)


def _decompressed(stream: Any, compression: str | None, block_bytes: int) -> Iterator[bytes]:
    if compression == "zstd":
        return _zstd_blocks(stream, block_bytes)
    if compression == "gzip":
        import gzip

        stream = gzip.GzipFile(fileobj=stream, mode="rb")
    elif compression == "bzip2":
        import bz2

        stream = bz2.BZ2File(stream)
    elif compression == "xz":
        import lzma

        stream = lzma.LZMAFile(stream)  # noqa: SIM115
    return iter(lambda: stream.read(block_bytes), b"")


def _zstd_blocks(reader: _CountingReader, block_bytes: int) -> Iterator[bytes]:
    """The library's own stream reader takes a cut-off frame for the end of the file."""
    import zstandard

    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    text = bytearray()
    # A frame's output cannot be capped, but that of 256 bytes is at most 8 MB.
    while data := frame.unused_data or reader.read(256):
        if frame.eof:
            frame = decompressor.decompressobj()
        text += frame.decompress(data)
        while len(text) >= block_bytes:
            yield bytes(text[:block_bytes])
            del text[:block_bytes]
    if not frame.eof:
        raise EOFError("the last frame is incomplete")
    yield bytes(text)


def _narrowed(blocks: Iterator[bytes], label: str) -> Iterator[bytes]:
    """`blocks` without a byte-order mark, and turned into UTF-8 if they are UTF-16 or UTF-32."""
    head = b""
    while len(head) < 512 and (block := next(blocks, None)) is not None:
        head += block
    if container := _kind(_CONTAINERS, head):
        raise InputError(f"{label} is {container}; unpack it or save it as text")
    encoding = _kind(_WIDE_ENCODINGS, head)
    if encoding is None:
        yield from chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
        return
    try:
        for text in codecs.iterdecode(chain([head], blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"{label} begins as {encoding.upper()} but is damaged") from error


def _whole_lines(blocks: Iterable[bytes], label: str, max_line_bytes: int) -> Iterator[bytes]:
    """`blocks` cut again at line ends, with CR LF and CR turned into LF."""
    unfinished = bytearray()
    after_return = False
    for block in filter(None, blocks):
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if len(unfinished) + (block.find(b"\n") if end else len(block)) > max_line_bytes:
            opening = printable((unfinished[:20] + block[:20])[:20].decode(errors="replace"))
            raise InputError(
                f"{label}: the line that begins '{opening}' is longer than the limit of "
                f"{max_line_bytes:,} bytes"
            )
        if end:
            yield b"".join((unfinished, memoryview(block)[:end]))
            unfinished.clear()
        unfinished += block[end:]
    # DOS programs end a file with Ctrl-Z.
    if last_line := bytes(unfinished).rstrip(b"\x1a"):
        yield last_line + b"\n"


def _as_utf8(chunk: bytes) -> tuple[bytes, bool]:
    """`chunk` as valid UTF-8, and whether it held bytes of a legacy code page.

    Only the invalid bytes are translated, so a name reads alike in whichever chunk it falls.
    """
    text = chunk.decode(errors="surrogateescape")
    strays = set(re.findall("[\udc80-\udcff]", text))
    for stray in strays:
        byte = stray.encode(errors="surrogateescape")
        text = text.replace(stray, byte.decode("cp1252", "ignore") or byte.decode("latin-1"))
    return text.encode(), bool(strays)

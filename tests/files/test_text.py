import bz2
import gzip
import io
import lzma
import os
import tarfile
import threading
import tracemalloc
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
import zstandard

from dpdlp import InputError
from dpdlp.files.text import read_chunks, read_lines

LINES = ["first größe", "", "\tthird €", "last"]
TEXT = "\n".join(LINES) + "\n"
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file.txt").write_bytes(data)
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_endings_give_the_same_text_wherever_chunks_end(saved, encoding, ending):
    path = saved((TEXT * 40).replace("\n", ending).encode(encoding))
    for size in (1, 7, 4096):
        chunks = list(read_chunks(path, size))
        assert all(chunk.endswith(b"\n") for chunk in chunks)
        assert b"".join(chunks).decode() == TEXT * 40


def test_a_legacy_code_page_warns_once_and_keeps_names_distinct(saved, caplog):
    chunks = read_chunks(saved(b"".join(b"x%c\n" % byte * 2 for byte in range(128, 256))), 16)
    assert len(set(b"".join(chunks).decode().split("\n")[:-1])) == 128
    assert len(caplog.messages) == 1 and "Windows-1252" in caplog.text


@pytest.mark.parametrize("tail", [b"", b"\x1a", b"\n\x1a"])
def test_the_last_line_needs_no_ending(saved, tail):
    assert list(read_lines(saved(b"a\nb" + tail))) == ["a", "b"]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_told_by_content_and_may_come_in_parts(saved, compress):
    data = TEXT.encode("utf-16")
    assert list(read_lines(saved(compress(data[:9]) + compress(data[9:])))) == LINES


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_cut_off_compressed_data_is_refused(saved, compress):
    with pytest.raises(InputError, match="file.txt.*damaged or cut off"):
        list(read_lines(saved(compress(TEXT.encode())[:-2])))


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_huge_expansion_is_refused_in_little_memory(saved, compress):
    path = saved(compress(b"\n" * (8 << 20)) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="expands to more than 500 times"):
            sum(map(len, read_chunks(path)))
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_an_endless_line_is_refused(saved):
    with pytest.raises(InputError, match="begins 'xxx.*limit of 1,048,576 bytes"):
        list(read_chunks(saved(b"short\n" + b"x" * (2 << 20))))


def test_what_is_not_text_is_named(saved, tmp_path):
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("a.mps", TEXT)
    with tarfile.open(fileobj=tarred, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.mps"))
    for data, message in [
        (zipped.getvalue(), "zip archive"),
        (tarred.getvalue(), "tar archive"),
        (gzip.compress(gzip.compress(b"a")), "compressed twice"),
        (b"\x7fELF\0\0", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 but is damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            list(read_lines(saved(data)))
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "directory"),
        ("memory://absent", "cannot read memory://absent"),
        ("unheard-of://a", "not known"),
    ]:
        with pytest.raises(InputError, match=message):
            list(read_lines(path))


def test_a_pipe_is_read_in_one_pass():
    reading, writing = os.pipe()
    with open(reading), open(writing, "wb") as pipe:
        pipe.write(gzip.compress(TEXT.encode()))
        pipe.close()
        assert list(read_lines(f"/dev/fd/{reading}")) == LINES


def test_urls_go_through_fsspec(saved, tmp_path):
    path = saved(bz2.compress(TEXT.encode()))
    assert list(read_lines(path.as_uri())) == LINES
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}"
            assert list(read_lines(f"{address}/file.txt")) == LINES
            with pytest.raises(InputError, match="404"):
                list(read_lines(f"{address}/absent"))
        finally:
            server.shutdown()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.mps").write_text("NAME\n")
    assert b"".join(read_chunks("~/a.mps")) == b"NAME\n"

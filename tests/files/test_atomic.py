import json
import os
import re
import stat
from pathlib import Path

import fsspec
import pytest

from dpdlp import Error, InputError
from dpdlp.files.atomic import atomic_file, check_writable_file, refuse_overwriting
from dpdlp.files.drafts import begin_draft
from tests.full_disk import files_limited_to, snapshot


def put(path, content):
    with atomic_file(path) as file:
        file.write(content)


def put_group(path, mark):
    draft = begin_draft(path)
    draft.folder.sub(mark).create()
    draft.folder.write(f"{mark}/c.0", b"data")
    draft.publish(json.dumps({"attributes": {"dpdlp_vectors": mark}}).encode())


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "out [1]*.bin"
    path.write_bytes(b"old")
    with atomic_file(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert snapshot(tmp_path) == {path: b"new"}


def test_an_interruption_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "out"):
        raise KeyboardInterrupt
    assert not snapshot(tmp_path)


def test_a_full_disk_is_named_and_leaves_the_old_file(tmp_path):
    put(tmp_path / "out", b"old")
    with files_limited_to(1000), pytest.raises(Error, match="out: the disk is full") as caught:
        put(tmp_path / "out", bytes(5000))
    assert not isinstance(caught.value, InputError)
    assert snapshot(tmp_path) == {tmp_path / "out": b"old"}


def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path):
    (tmp_path / "plain").touch()
    put(tmp_path / "out", b"1")
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode
    (tmp_path / "out").chmod(0o600)
    put(tmp_path / "out", b"2")
    assert stat.S_IMODE((tmp_path / "out").stat().st_mode) == 0o600


def test_links_survive(tmp_path):
    (tmp_path / "file").symlink_to("real-file")
    (tmp_path / "folder").symlink_to("real-folder")
    put(tmp_path / "file", b"new")
    put_group(tmp_path / "folder", "new")
    assert (tmp_path / "file").is_symlink() and (tmp_path / "folder").is_symlink()
    assert (tmp_path / "real-file").read_bytes() == b"new"
    assert (tmp_path / "real-folder/new/c.0").exists()


def test_a_pipe_or_device_is_written_to_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    put(tmp_path / "pipe", b"through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)
    assert (tmp_path / "pipe").is_fifo()
    put(os.devnull, b"gone")
    assert Path(os.devnull).is_char_device()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no/such", "folder does not exist"), (".", "is a folder"), ("file/x", "Not a directory")],
)
def test_an_unwritable_place_is_refused_before_the_work(tmp_path, name, cause):
    (tmp_path / "file").touch()
    for attempt in (check_writable_file, lambda path: put(path, b"")):
        with pytest.raises(InputError, match=cause):
            attempt(tmp_path / name)
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]


def test_a_folder_of_ours_is_replaced_whole(tmp_path):
    (tmp_path / "out").mkdir()
    put_group(tmp_path / "out", "old")
    put_group(tmp_path / "out", "new")
    assert sorted(os.listdir(tmp_path / "out")) == ["new", "zarr.json"]
    assert os.listdir(tmp_path) == ["out"]


@pytest.mark.parametrize("content", ["thesis", "other group", "notes beside ours", "a file"])
def test_what_is_not_ours_is_never_replaced(tmp_path, content):
    path = tmp_path / "out"
    if content == "a file":
        path.write_text("mine")
    elif content == "notes beside ours":
        put_group(path, "old")
        (path / "notes.txt").write_text("mine")
    else:
        path.mkdir()
        (path / ("thesis.tex" if content == "thesis" else "zarr.json")).write_text("{}")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="will not replace"):
        put_group(path, "new")
    assert snapshot(tmp_path) == before


def test_urls_are_written_through_fsspec(tmp_path):
    root = f"memory://{tmp_path.name}"
    put(f"{root}/file", b"new")
    put_group(f"{root}/group", "old")
    put_group(f"{root}/group", "new")
    found = [name.split("/", 2)[2] for name in fsspec.filesystem("memory").find(root)]
    found = [re.sub(r"edition-\w+/", "", name) for name in found]
    assert found == ["file", "group/new/c.0", "group/zarr.json"]


@pytest.mark.parametrize("output", ["in/a", "in/../in/a", "soft", "hard", "in", "store/x.npz"])
def test_an_output_is_never_an_input_under_another_name(tmp_path, output):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a").touch()
    (tmp_path / "soft").symlink_to("in/a")
    (tmp_path / "hard").hardlink_to(tmp_path / "in/a")
    inputs = (None, ([1], None), tmp_path / "in/a", f"file://{tmp_path}/store")
    refuse_overwriting(tmp_path / "in/ab", *inputs)
    with pytest.raises(InputError, match="would overwrite"):
        refuse_overwriting(tmp_path / output, *inputs)

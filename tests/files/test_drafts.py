"""Replacing stores and solutions, on S3 and on a disk, while things go wrong."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import zarr

import dpdlp
from dpdlp import Error, InputError, Problem, Result, Status
from dpdlp.files import lease
from dpdlp.files.remote import using_storage
from dpdlp.io.solution.formats import begin_solution, publish_solution, write_solution
from dpdlp.io.store.manifest import Manifest
from dpdlp.io.store.writer import new_store
from dpdlp.problem.source import MemorySource


class Stores:
    @staticmethod
    def write(number, path):
        dpdlp.write(Problem([number], [[number]], 0, number, offset=number), path)

    @staticmethod
    def read(path):
        problem = dpdlp.read(path)
        (number,) = {problem.c[0], problem.A.data[0], problem.row_upper[0], problem.offset}
        return number


class Solutions:
    @staticmethod
    def write(number, path):
        result = Result(Status.OPTIMAL, number, x=np.full(2, number), y=np.full(1, number))
        write_solution(result, path, MemorySource(Problem(0, [[1, 1]], 0, 1)))

    @staticmethod
    def read(path):
        result = dpdlp.read_solution(path)
        (number,) = {result.objective, *np.asarray(result.x), *np.asarray(result.y)}
        return number


KINDS = pytest.mark.parametrize("kind", [Stores, Solutions], ids=["store", "solution"])


@pytest.fixture
def url(s3):
    with using_storage(s3.options):
        yield f"{s3.url}/out.zarr"


def is_switch(request):
    return request.method == "PUT" and request.path.endswith("out.zarr/zarr.json")


def assert_survives(s3, url, kind, refusals):
    """Each refusal leaves the old or the new, and a last write leaves nothing but itself."""
    kind.write(1, url)
    held, count, failures = 1, len(s3.objects()), 0
    for number, refuse in enumerate(refusals, 2):
        allowed = {number}
        with s3.refusing(refuse):
            try:
                kind.write(number, url)
            except Error as error:
                assert "None" not in str(error)
                allowed, failures = {held, number}, failures + 1
        assert (held := kind.read(url)) in allowed
    kind.write(1, url)
    assert (kind.read(url), len(s3.objects())) == (1, count)
    assert failures


def counted(refuses):
    counter = itertools.count()
    return lambda request: refuses(next(counter))


@KINDS
def test_a_refused_chunk_switch_or_removal_leaves_the_old_or_the_new(s3, url, kind):
    refusals = [
        lambda request: request.method == "PUT" and request.path.endswith("0"),
        lambda request: is_switch(request) or request.method == "DELETE",
        lambda request: is_switch(request) and "late",
    ]
    assert_survives(s3, url, kind, refusals)


@pytest.mark.slow
@pytest.mark.parametrize("outage", [False, True], ids=["one request", "all from one on"])
@pytest.mark.parametrize(
    ("kind", "name"),
    [(Stores, "out.zarr"), (Solutions, "out.zarr"), (Solutions, "out.npz")],
    ids=["store", "solution", "archive"],
)
def test_any_failed_request_leaves_the_old_or_the_new(s3, url, kind, name, outage):
    """To the server, a process that is killed looks like one whose requests all fail."""
    url = f"{s3.url}/{name}"
    kind.write(1, url)
    s3.requests.clear()
    kind.write(1, url)
    last = max(k for k, request in enumerate(s3.requests) if request.method == "PUT")
    refusals = (counted(k.__le__ if outage else k.__eq__) for k in range(last + 3))
    assert_survives(s3, url, kind, refusals)


@pytest.mark.slow
@KINDS
def test_a_first_write_that_was_killed_is_cleared_by_the_next(s3, url, kind):
    for _ in range(2):
        dying = s3.refusing(lambda request: is_switch(request) or request.method == "DELETE")
        with dying, pytest.raises(Error, match=r"Refused by the test \(AccessDenied\)"):
            kind.write(1, url)
    with s3.refusing(is_switch), pytest.raises(Error):
        kind.write(1, url)
    kind.write(2, url)
    assert kind.read(url) == 2
    assert not [key for key in s3.objects() if "partial" in key]


@pytest.mark.slow
@KINDS
def test_each_object_is_written_once_and_never_copied(s3, url, kind):
    kind.write(1, url)
    s3.requests.clear()
    kind.write(2, url)
    puts = [r for r in s3.requests if r.method == "PUT" and "/in-use-" not in r.path]  # the lease
    assert len(puts) == len(set(puts)) and not any(request.is_copy for request in puts)
    switch = next(filter(is_switch, s3.requests))
    assert "DELETE" not in {request.method for request in s3.requests[: s3.requests.index(switch)]}


def test_other_programs_find_a_replaced_solution_at_the_same_paths(s3, url):
    for number in (1, 2, 3):
        Solutions.write(number, url)
        settings = {"mode": "r", "storage_options": dict(s3.options)}
        assert zarr.open_group(url, **settings)["x"][:].tolist() == [number] * 2
        assert zarr.open_array(f"{url}/y", **settings)[:].tolist() == [number]


@pytest.mark.slow
def test_a_lazy_vector_never_gives_a_later_solves_values(url):
    Solutions.write(1, url)
    earlier = dpdlp.read_solution(url)
    for number in (2, 3):
        Solutions.write(number, url)
        with pytest.raises(InputError, match="replaced|changed"):
            earlier.x.compute(scheduler="sync")


def test_of_two_writers_at_once_the_later_is_refused_and_harms_nothing(url):
    Solutions.write(1, url)
    first = begin_solution(url, {"x": 2, "y": 1})
    parts = first.write("x", 0, [np.full(2, 2.0)])
    for kind in (Solutions, Stores):
        with pytest.raises(InputError, match="in use by another job"):
            kind.write(3, url)
    assert Solutions.read(url) == 1
    parts += first.write("y", 0, [np.full(1, 2.0)])
    publish_solution(first, parts, Result(Status.OPTIMAL, 2.0))
    assert Solutions.read(url) == 2
    Solutions.write(3, url)
    assert Solutions.read(url) == 3


@pytest.mark.slow
def test_a_writer_that_was_taken_for_dead_gives_way(url, monkeypatch):
    monkeypatch.setattr(lease, "_is_alive", lambda holder, name: False)
    slow = begin_solution(url, {})
    Solutions.write(2, url)
    with pytest.raises(Error, match="another job"):
        publish_solution(slow, [], Result(Status.OPTIMAL, 1.0))
    assert Solutions.read(url) == 2
    with pytest.raises(Error, match="another job"), new_store(url) as draft:
        Stores.write(3, url)
        draft.finish(Manifest(0, False, False, False, False, []), 0, check=False)
    assert Stores.read(url) == 3


@pytest.mark.parametrize("name", ["run[1]", pytest.param("r?n*", marks=pytest.mark.slow)])
def test_a_path_is_never_a_pattern(s3, url, name):
    neighbours = {"run1.zarr/x/c.0", "run1.zarr/zarr.json", "run1.npz"}
    s3.files.pipe({f"{s3.bucket}/{key}": b"theirs" for key in neighbours})
    for kind, suffix in ((Solutions, "npz"), (Solutions, "zarr"), (Stores, "zarr")):
        kind.write(1, f"{s3.url}/{name}.{suffix}")
        assert kind.read(f"{s3.url}/{name}.{suffix}") == 1
    assert {s3.files.cat_file(f"{s3.bucket}/{key}") for key in neighbours} == {b"theirs"}


def test_what_is_not_ours_is_kept_and_a_consoles_empty_folder_is_used(s3, url):
    s3.files.call_s3("put_object", Bucket=s3.bucket, Key="out.zarr/", Body=b"")
    Solutions.write(1, url)
    assert Solutions.read(url) == 1
    s3.files.pipe_file(f"{s3.bucket}/theirs.zarr/data/0", b"theirs")
    with pytest.raises(InputError, match="dpdlp did not write"):
        Stores.write(1, f"{s3.url}/theirs.zarr")


@pytest.mark.slow
@KINDS
def test_a_kill_between_the_renames_on_a_disk_leaves_the_old(tmp_path, kind):
    kind.write(1, path := tmp_path / "out.zarr")
    script = f"""if True:
        import os, runpy, sys
        rename = os.rename
        os.rename = lambda old, new: (rename(old, new), os._exit(9))
        runpy.run_path(sys.argv[1])["{kind.__name__}"].write(2, sys.argv[2])"""
    assert subprocess.run([sys.executable, "-c", script, __file__, path]).returncode == 9
    assert kind.read(path) == 1
    kind.write(3, path)
    assert kind.read(path) == 3
    assert not [name for name in os.listdir(tmp_path) if name.endswith(".previous")]

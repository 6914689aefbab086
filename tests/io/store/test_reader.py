import json
import pickle
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import zarr
import zstandard

import dpdlp
from dpdlp.io.store import open_store
from dpdlp.problem.source import MemorySource
from tests.stored_problems import VECTORS, assert_same_problem, uneven_problem

PROBLEM = uneven_problem(3, 14, 12)
CUTS = (0, 0, 9, 9, 14)
CHUNK = 4


def put(path, values, **settings):
    settings = {"compressors": zarr.codecs.ZstdCodec(checksum=True), "chunks": (CHUNK,), **settings}
    config = {"write_empty_chunks": True}
    zarr.create_array(path, data=np.asarray(values), overwrite=True, config=config, **settings)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A store with tiny chunks and some empty blocks, so that every read crosses their edges."""
    path = tmp_path_factory.mktemp("store") / "original.zarr"
    dpdlp.write(PROBLEM, path)
    sizes = []
    for number, (start, stop) in enumerate(pairwise(CUTS)):
        block = PROBLEM.A[start:stop]
        for part in ("indptr", "indices", "data"):
            put(path / f"blocks/{number}/{part}", getattr(block, part))
        longest = int(np.diff(block.indptr).max(initial=0))
        sizes.append({"rows": stop - start, "nonzeros": int(block.nnz), "longest_row": longest})
    put(path / "c", PROBLEM.c)
    set_attributes(path, blocks=sizes)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "a.zarr")


def set_attributes(path, **changes):
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["attributes"]["dpdlp_problem"].update(changes)
    (path / "zarr.json").write_text(json.dumps(metadata))


def set_value(path, position, value):
    zarr.open_array(path).with_config({"write_empty_chunks": True})[position] = value


def test_every_range_reads_as_in_memory_from_many_threads(original):
    source, expected = open_store(original), MemorySource(PROBLEM)

    def compare(seed):
        random = np.random.default_rng(seed)
        start, stop = np.sort(random.integers(0, source.rows + 1, 2))
        assert source.row_starts(start, stop).tolist() == expected.row_starts(start, stop).tolist()
        assert source.names("row", start, stop) == expected.names("row", start, stop)
        for name in VECTORS:
            np.testing.assert_array_equal(
                source.vector(name, start, stop), expected.vector(name, start, stop)
            )
        start, stop = np.sort(random.integers(0, source.nonzeros + 1, 2))
        np.testing.assert_array_equal(source.entries(start, stop), expected.entries(start, stop))
        assert source.long_rows(seed % 14).tolist() == expected.long_rows(seed % 14).tolist()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(compare, range(150)))


def test_a_pickled_source_works_from_another_folder(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    source = open_store("a.zarr")
    source.check()
    cold = pickle.dumps(source)
    source.entries(0, source.nonzeros)
    assert len(pickle.dumps(source)) == len(cold)
    monkeypatch.chdir(store)
    np.testing.assert_array_equal(pickle.loads(cold).entries(0, 9).values, PROBLEM.A.data[:9])


@pytest.mark.parametrize("array", [*VECTORS, "offset", "blocks/3/data"])
def test_an_edit_changes_the_fingerprint_and_stops_an_earlier_reader(original, store, array):
    earlier = open_store(store)
    assert earlier.fingerprint() == open_store(original).fingerprint()
    set_value(store / array, 0, 0.125)
    assert open_store(store).fingerprint() != earlier.fingerprint()
    if array != "offset":
        with pytest.raises(dpdlp.InputError, match=f"{array}/c/0: .* has changed"):
            dpdlp.write(earlier, store.parent / "copy.zarr")


def test_each_missing_cut_or_flipped_file_is_named(store):
    # Inner groups, and the pointers of blocks with no rows, say nothing about the problem.
    inert = {store / "blocks" / name for name in ("zarr.json", "0/zarr.json")}
    inert |= {store / f"blocks/{number}/indptr/c/0" for number in (0, 2)}
    files = sorted({path for path in store.rglob("*") if path.is_file()} - inert)
    random = np.random.default_rng(0)
    for file in files:
        content = file.read_bytes()
        flipped = bytearray(content)
        flipped[random.integers(len(content))] ^= 1 << random.integers(8)
        for damaged in (None, content[: len(content) // 2], flipped):
            file.unlink() if damaged is None else file.write_bytes(damaged)
            try:
                found = dpdlp.read(store)
            except dpdlp.InputError as error:
                assert str(store if damaged is flipped else file) in str(error)
            else:  # the bit was in padding, or in metadata that means nothing here
                assert damaged is flipped
                assert_same_problem(found, PROBLEM)
        file.write_bytes(content)


@pytest.mark.parametrize(
    "array, position, value, cause",
    [
        ("blocks/1/indices", 5, 12, "not one of the 12 columns"),
        ("blocks/1/indices", 5, -1, "not one of the 12 columns"),
        ("blocks/1/data", 6, np.nan, "NaN or infinite"),
        ("blocks/1/data", 6, np.inf, "NaN or infinite"),
        ("blocks/1/indptr", 0, 1, "out of order"),
        ("blocks/1/indptr", 8, 0, "out of order"),
        ("blocks/1/indptr", 9, 10**9, "out of order"),
        ("c", 5, -np.inf, "NaN or infinite"),
        ("offset", 0, np.nan, "NaN or infinite"),
        ("upper", 2, np.nan, "is NaN"),
    ],
)
def test_a_wrong_number_under_a_right_checksum_is_refused(store, array, position, value, cause):
    set_value(store / array, position, value)
    with pytest.raises(dpdlp.InputError, match=rf"a.zarr/{array}/c/\d+: .*{cause}"):
        dpdlp.read(store)


def test_a_repeated_column_is_found_even_between_two_calls(store):
    row = int(np.argmax(np.diff(PROBLEM.A.indptr[:10])))
    position = int(PROBLEM.A.indptr[row]) + 1
    set_value(store / "blocks/1/indices", position, PROBLEM.A.indices[position - 1])
    with pytest.raises(dpdlp.InputError, match=rf"indices\[{position}\] is out of order"):
        open_store(store).entries(position, position + 1)


def test_huge_bounds_are_infinite(store):
    set_value(store / "upper", slice(0, 3), [1e20, -1e30, 9e19])
    assert open_store(store).vector("upper", 0, 3).tolist() == [np.inf, -np.inf, 9e19]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"version": 3}, "version 3.* upgrade"),
        ({"version": 2, "edition": "../other.zarr"}, "edition must name a subfolder"),
        ({"columns": -1}, "columns must be a whole number"),
        ({"columns": 13}, r"c/zarr.json: the shape is \[12\]"),
        ({"maximize": "no"}, "maximize must be true or false"),
        ({"blocks": [{"rows": 14}]}, "nonzeros is missing"),
        ({"blocks": [3]}, "rows is missing"),
    ],
)
def test_wrong_attributes_are_refused(store, changes, cause):
    set_attributes(store, **changes)
    with pytest.raises(dpdlp.InputError, match=cause):
        dpdlp.read(store)


@pytest.mark.parametrize(
    "settings", [{"compressors": None}, {"compressors": "auto"}, {"shards": (8,)}]
)
def test_an_array_without_checksums_is_refused(store, settings):
    put(store / "c", PROBLEM.c, **settings)
    with pytest.raises(dpdlp.InputError, match=r"c/zarr.json: .*checksum=True"):
        dpdlp.read(store)


def test_sizes_that_lie_allocate_nothing(store):
    zeros = zstandard.ZstdCompressor(write_checksum=True).compress(bytes(1 << 27))
    (store / "row_names/c/0").write_bytes(zeros)
    with pytest.raises(dpdlp.InputError, match="row_names/c/0: .* wrong size"):
        dpdlp.read(store)
    set_attributes(store, columns=10**15)
    zarr_json = store / "c/zarr.json"
    zarr_json.write_text(json.dumps({**json.loads(zarr_json.read_text()), "shape": [10**15]}))
    tracemalloc.start()
    try:
        with pytest.raises(dpdlp.InputError, match="c/c/3: the file is missing"):
            dpdlp.read(store)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_what_is_no_store_is_told_apart(tmp_path):
    (tmp_path / "file.zarr").write_text("NAME")
    (tmp_path / "empty.zarr").mkdir()
    zarr.create_group(tmp_path / "other.zarr")
    causes = {"none": "no such store", "file": "is a file", "empty": "half-written"}
    for name, cause in {**causes, "other": "lacks the attribute"}.items():
        with pytest.raises(dpdlp.InputError, match=f"{name}.zarr.*{cause}"):
            open_store(tmp_path / f"{name}.zarr")

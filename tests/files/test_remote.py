import dask.dataframe as dd
import pandas as pd
import pytest

import dpdlp
from dpdlp import InputError, Problem
from dpdlp.files import folder
from dpdlp.files.atomic import atomic_file
from dpdlp.files.folder import locate
from dpdlp.files.remote import file_system, reason, using_storage
from tests.s3 import SECRET

PROBLEM = Problem([3, 1], [[1, 1]], 0, 4, maximize=True)


def attempts(root, options):
    given = {"storage_options": options}
    for name in ("a.zarr", "a.mps"):
        yield lambda name=name: dpdlp.write(PROBLEM, f"{root}/{name}", **given)
    for name in ("a.zarr", "a.npz"):
        yield lambda name=name: dpdlp.solve(None, PROBLEM, output=f"{root}/{name}", **given)
    yield lambda: dpdlp.solve(None, PROBLEM, checkpoint=f"{root}/state", **given)
    yield lambda: dpdlp.read(f"{root}/a.zarr", **given)
    yield lambda: dpdlp.read_solution(f"{root}/a.zarr", **given)


def test_a_mistyped_bucket_is_named_and_not_created(s3):
    for attempt in attempts("s3://mistyped", s3.options):
        with pytest.raises(InputError, match="mistyped.*NoSuchBucket"):
            attempt()
    assert "mistyped" not in s3.files.ls("")


def test_each_error_gives_the_servers_reason(s3):
    s3.refuse = lambda request: True
    for attempt in attempts(s3.url, s3.options):
        with pytest.raises(InputError, match=r"Refused by the test \(AccessDenied\)"):
            attempt()


def test_an_mps_file_is_written_and_read_with_the_options_of_its_protocol(s3):
    options = {"s3": s3.options, "https": {"headers": {"token": "dummy"}}}
    dpdlp.write(PROBLEM, f"{s3.url}/a.mps.gz", storage_options=options)
    assert dpdlp.read(f"{s3.url}/a.mps.gz", storage_options=options).c.tolist() == [3, 1]
    assert s3.objects() == ["a.mps.gz"]
    assert file_system("https://127.0.0.1/a", options)[0].kwargs == options["https"]


@pytest.mark.slow
@pytest.mark.parametrize("refused", ["partNumber=2", "partNumber=3"])
def test_a_long_upload_that_fails_leaves_the_old_file_and_no_parts(s3, monkeypatch, refused):
    monkeypatch.setattr(folder, "_UPLOAD_PART", part := 5 << 20)

    def write(*pieces):
        with using_storage(s3.options), atomic_file(f"{s3.url}/long") as file:
            file.writelines(pieces)

    write(b"old")
    with s3.refusing(lambda r: refused in r.query), pytest.raises(InputError, match="AccessDenied"):
        write(bytes(part), bytes(part), b"end")
    assert s3.files.cat_file(f"{s3.bucket}/long") == b"old"
    assert not s3.files.list_multipart_uploads(s3.bucket)
    write(bytes(part), b"end")
    assert s3.files.cat_file(f"{s3.bucket}/long", start=part) == b"end"


def test_no_message_shows_a_secret(s3):
    assert reason(ValueError(f"bad header {SECRET}"), s3.options) == "bad header ***"
    with pytest.raises(InputError, match="storage_options must be a dict") as caught:
        dpdlp.read("a.mps", storage_options=f"secret={SECRET}")
    assert SECRET not in str(caught.value)


@pytest.mark.slow
def test_workers_shuffle_a_data_frame_through_s3(s3, client):
    entries = pd.DataFrame({"row": [1, 0, 1], "column": [1, 0, 0], "value": [3.0, 1.0, 2.0]})
    given = {"store": f"{s3.url}/a.zarr", "storage_options": s3.options}
    dpdlp.from_dask([1, 1], dd.from_pandas(entries, npartitions=2), 1, 2, client=client, **given)
    problem = dpdlp.read(given["store"], storage_options=s3.options)
    assert problem.A.toarray().tolist() == [[1, 0], [2, 3]]
    assert not [key for key in s3.objects() if "runs" in key]


def test_links_are_not_resolved_even_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "deep/real").mkdir(parents=True)
    (link := tmp_path / "link").symlink_to("deep/real")
    assert locate(f"{link}/../a.zarr/") == f"{link}/../a.zarr"
    monkeypatch.chdir(link)
    monkeypatch.setenv("PWD", str(link))
    assert locate("a.zarr") == f"{link}/a.zarr"
    monkeypatch.chdir(tmp_path)
    assert locate("a.zarr") == str(tmp_path.resolve() / "a.zarr")

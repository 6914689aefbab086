"""Solves whose stores, checkpoints and outputs are far away, or fail."""

import json
import os
import pickle
import re
import shutil

import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp import Error, InputError
from dpdlp.cli import main
from dpdlp.device.interface import Limits
from dpdlp.driver import loading
from dpdlp.driver.team import LocalTeam
from dpdlp.files.folder import Folder
from dpdlp.io.store import open_store, writer
from dpdlp.problem.source import MemorySource
from dpdlp.shard.partition import plan_partition
from tests.lps import assert_optimal, random_lp
from tests.s3 import SECRET

PROBLEM = random_lp(7, 60, 90, 0.1)
LIMITS = Limits(1 << 15, 1 << 19, None)


def solve(client=None, problem=PROBLEM, **options):
    return dpdlp.solve(client, problem, presolve=False, **options)


def computed(result):
    result.x, result.y, result.reduced_costs = map(
        np.asarray, (result.x, result.y, result.reduced_costs)
    )
    return result


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    """A problem with a dense row, and its store of many blocks."""
    problem, path = dpdlp.models.pagerank(20_000), tmp_path_factory.mktemp("web") / "web.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "BLOCK_ROWS", 1000)
        dpdlp.write(problem, path)
    return problem, path


def test_workers_use_s3_with_the_clients_options_and_resume_in_another_number(s3, client, caplog):
    caplog.set_level("DEBUG", "dpdlp")
    store, given = f"{s3.url}/p.zarr", {"storage_options": s3.options}
    dpdlp.write(PROBLEM, store, **given)
    s3.files.call_s3("put_object", Bucket=s3.bucket, Key="state/", Body=b"")
    given |= {"checkpoint": f"{s3.url}/state", "output": f"{s3.url}/x.zarr"}
    solve(client, store, workers=3, iteration_limit=50, **given)
    result = solve(client, store, workers=2, **given)
    assert result.history[0].iterations == 50
    assert_optimal(PROBLEM, computed(result))
    saved = [re.sub("-[0-9a-f]{12}", "", key) for key in s3.objects() if key.startswith("state/")]
    assert saved == ["state/", "state/dpdlp-checkpoint.json", "state/state.0", "state/state.1"]
    written = b"".join(
        s3.files.cat_file(f"{s3.bucket}/{key}") for key in s3.objects() if "json" in key
    )
    assert SECRET not in caplog.text + written.decode() + str(client.get_worker_logs())


@pytest.mark.parametrize(
    "refused", [r"state-\w+\.1", pytest.param("checkpoint.json", marks=pytest.mark.slow)]
)
def test_a_failed_checkpoint_warns_and_is_tried_again(s3, client, caplog, refused):
    heard = []

    def refuse_for_a_while(record):
        heard.append(record)
        s3.refuse = lambda r: len(heard) < 3 and r.method == "PUT" and re.search(refused, r.path)
        return len(heard) == 4

    given = {"checkpoint": f"{s3.url}/state", "storage_options": s3.options, "workers": 2}
    first = solve(client, checkpoint_interval=0, callback=refuse_for_a_while, tol=1e-30, **given)
    (warning,) = (record.message for record in caplog.records if record.levelname == "WARNING")
    assert "no checkpoint was saved" in warning and "AccessDenied" in warning
    assert (first.status, len(s3.objects())) == ("interrupted", 3)
    resumed = solve(client, iteration_limit=first.iterations, **given)
    assert resumed.history[0].iterations == first.iterations


def test_an_optimum_outlives_the_loss_of_the_checkpoints_server(s3, caplog):
    def cut_off(record):
        s3.refuse = lambda request: True

    given = {"checkpoint": f"{s3.url}/state", "storage_options": s3.options}
    assert_optimal(PROBLEM, solve(callback=cut_off, **given))
    assert "no checkpoint was saved" in caplog.text
    s3.refuse = lambda request: False
    assert_optimal(PROBLEM, solve(**given))


def test_a_second_solve_on_a_checkpoint_folder_is_refused(tmp_path):
    def intrude(record):
        with pytest.raises(InputError, match="in use by another job"):
            solve(checkpoint=tmp_path)
        return True

    first = solve(checkpoint=tmp_path, callback=intrude)
    assert solve(checkpoint=tmp_path).history[0].iterations == first.iterations > 0


def test_the_checkpoint_of_another_store_is_refused_before_loading(tmp_path, web, monkeypatch):
    solve(checkpoint=tmp_path, iteration_limit=1)
    monkeypatch.delattr(loading, "load_measured")
    with pytest.raises(InputError, match="another problem"):
        solve(problem=web[1], checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("name", "refused", "workers"),
    [("x.zarr", "y/c", 2), ("x.zarr", "x.zarr/zarr.json", 2), ("x.csv", "x.csv", 0)],
)
def test_a_failed_output_leaves_the_answer(
    s3, client, tmp_path, monkeypatch, name, refused, workers
):
    monkeypatch.chdir(tmp_path)
    s3.refuse = lambda r: r.method == "PUT" and refused in r.path and "partial" not in r.path
    given = {"output": f"{s3.url}/{name}", "storage_options": s3.options}
    with pytest.raises(Error, match="AccessDenied.*ended as optimal") as caught:
        solve(client if workers else None, workers=workers or None, **given)
    (spare,) = tmp_path.iterdir()
    assert str(caught.value).endswith(spare.name) and not s3.objects()
    assert_optimal(PROBLEM, computed(caught.value.result))
    assert_optimal(PROBLEM, computed(dpdlp.read_solution(spare)))


def test_the_answer_goes_to_the_temporary_folder_if_the_working_one_fails(tmp_path, monkeypatch):
    (working := tmp_path / "working").mkdir()
    monkeypatch.chdir(working)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(Error, match=r"its answer is in .*\.npz") as caught:
        solve(output=working / "x.zarr", callback=lambda _: shutil.rmtree(working, True))
    assert_optimal(PROBLEM, caught.value.result)
    assert_optimal(PROBLEM, dpdlp.read_solution(*tmp_path.iterdir()))


def test_the_command_reports_an_answer_that_it_could_not_write(s3, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dpdlp.write(PROBLEM, "p.zarr")
    s3.refuse = lambda request: request.path.endswith("x.npz")
    flags = ["--output", f"{s3.url}/x.npz", "--storage-options", json.dumps(s3.options)]
    assert main(["solve", "p.zarr", "--json", *flags]) == 1
    printed, complaint = capsys.readouterr()
    assert json.loads(printed)["status"] == "optimal"
    assert_optimal(PROBLEM, dpdlp.read_solution(complaint.split()[-1]))


@pytest.mark.parametrize("place", ["checkpoint", "output", "problem"])
def test_a_place_that_workers_cannot_see_is_refused_before_loading(
    client, tmp_path, monkeypatch, place
):
    path = f"memory://{tmp_path.name}/unseen.zarr"  # which each process has to itself
    if place == "problem":
        dpdlp.write(PROBLEM, path)
    monkeypatch.delattr("dpdlp.driver.team.load_ranks")
    with pytest.raises(InputError, match="unseen.zarr.*(every worker must see|missing)"):
        solve(client, workers=2, **{place: path})


def test_the_client_reads_only_the_manifest_yet_warns_of_ranges(
    client, tmp_path, monkeypatch, caplog
):
    diagonal = np.ones(3000)
    diagonal[[40, 2900]] = 1e-8, -1e8
    names = [f"r{row}" for row in range(3000)]
    problem = dpdlp.Problem(1, sp.diags_array(diagonal), 0, 1, row_names=names)
    monkeypatch.setattr(writer, "BLOCK_ROWS", 500)
    monkeypatch.setattr(writer, "CHUNK_LENGTH", 400)
    monkeypatch.setattr(writer, "NAMES_PER_CHUNK", 700)
    dpdlp.write(problem, store := tmp_path / "p.zarr")
    seen, read = set(), Folder.read
    monkeypatch.setattr(
        Folder, "read", lambda f, name, *span: seen.add(f / name) or read(f, name, *span)
    )
    given = {"checkpoint": tmp_path / "state", "output": tmp_path / "x.zarr", "iteration_limit": 1}
    solve(client, store, workers=3, **given)
    of_store = {os.path.relpath(path, store) for path in seen if path.startswith(str(store))}
    assert of_store == {"zarr.json", "offset/zarr.json", "offset/c/0"}
    assert caplog.text.count("(row 'r40', column 40) to 1e+08 (row 'r2900', column 2900)") == 1
    assert dpdlp.read_solution(tmp_path / "x.zarr").constraints.index.compute().tolist() == names
    index = json.loads((tmp_path / "state/dpdlp-checkpoint.json").read_text())
    assert index["fingerprint"] == open_store(store).fingerprint()


@pytest.mark.parametrize("size", [2, 7])
def test_a_partition_from_the_ranks_samples_is_as_even_as_an_exact_one(web, size):
    exact = plan_partition(MemorySource(web[0]), size, LIMITS)
    store = open_store(web[1])
    planned = plan_partition(loading.source_for_planning(LocalTeam(0), store), size, LIMITS)
    assert planned.dense_rows.tolist() == exact.dense_rows.tolist() != []
    assert np.abs(np.subtract(planned.row_cuts, exact.row_cuts)).max() <= 20
    assert planned.entries == pytest.approx(exact.entries, rel=0.01)
    parts = [pickle.dumps(loading._own_part(store, planned, rank)) for rank in range(size)]
    blocks = [len(set(re.findall(rb"blocks/\d+", part))) for part in parts]
    assert sum(blocks) <= 21 + 2 * size

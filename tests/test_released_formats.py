"""Files as earlier releases wrote them. Never regenerate one: add another for a new version."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import dpdlp


@pytest.fixture(
    params=sorted((Path(__file__).parent / "released").glob("v*.zip")), ids=lambda p: p.stem
)
def release(request, tmp_path):
    """max 3a + b with a + b ≤ 4 and a − b ≤ 1, with its solutions and checkpoints."""
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_the_store_opens_whole(release):
    problem = dpdlp.read(release / "store.zarr")
    assert problem.A.toarray().tolist() == [[1, 1], [1, -1]]
    assert (problem.c.tolist(), problem.row_upper.tolist()) == ([3, 1], [4, 1])
    assert (problem.maximize, problem.row_names) == (True, ["cap", "gap"])


@pytest.mark.parametrize("suffix", ["npz", "csv", "zarr"])
def test_a_solution_opens_whole(release, suffix):
    result = dpdlp.read_solution(release / f"solution.{suffix}")
    assert (result.status, result.objective) == ("optimal", approx(9))
    assert np.r_[np.asarray(result.x), np.asarray(result.y)] == approx([2.5, 1.5, 2, 1])


@pytest.mark.parametrize("folder", ["checkpoint", "store-checkpoint"])
def test_a_checkpoint_resumes(release, folder, caplog, request):
    caplog.set_level("INFO", "dpdlp")
    store = release / "store.zarr"
    problem = dpdlp.read(store) if folder == "checkpoint" else store
    result = dpdlp.solve(None, problem, tol=1e-9, checkpoint=release / folder)
    assert result.history[0].iterations == 25
    # The first sample holds the default method's state, which is migrated; the second, pdhg's.
    assert "resuming" in caplog.text and ("warm start" in caplog.text) == (
        "v2" in request.node.name
    )
    assert result.x == approx([2.5, 1.5])

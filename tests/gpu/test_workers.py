"""Whole solves on two worker processes with a GPU each."""

import re
import threading
import time

import dask
import numpy as np
import pytest
from distributed.comm import get_address_host

import dpdlp
from dpdlp.cluster.dask_team import DaskTeam
from dpdlp.device.gpu import device as gpu_device
from dpdlp.device.interface import Limits
from dpdlp.doctor import run_doctor
from tests import lps
from tests.gpu import patches
from tests.gpu.patches import patched

OPTIONS = {"workers": 2, "presolve": False}


@pytest.fixture(scope="module")
def web():
    """Its last row is dense, and so is split between the ranks."""
    return dpdlp.models.pagerank(1100, damping=0.85)


def link_threads():
    """On a worker: how many NCCL communicators are alive, once those that are ending have."""
    deadline = time.monotonic() + 20
    while (count := sum(t.name == "dpdlp-nccl" for t in threading.enumerate())) and (
        time.monotonic() < deadline
    ):
        time.sleep(0.05)
    return count


def assert_no_links_remain(client):
    counts = [client.submit(link_threads, workers=[w], pure=False) for w in client.nthreads()]
    assert not any(client.gather(counts))


@pytest.mark.parametrize("method", lps.METHODS)
def test_every_method_reaches_the_optimum(gpus, caplog, method):
    problem = lps.random_lp(3, rows=8, columns=10, density=0.4)
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(gpus, problem, method=method, tol=1e-5, **OPTIONS)
    assert "on 2 GPUs" in caplog.text and "host memory" not in caplog.text
    lps.assert_optimal(problem, result, 1e-5)
    assert result.objective == pytest.approx(lps.simplex_optimum(problem), rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"method": "pdlp", "online_preconditioning": True}, {"polish": True}], ids=str
)
def test_the_iterates_are_those_of_the_cpu(gpus, web, options):
    on_gpus, on_cpus = (
        dpdlp.solve(gpus, web, device=device, iteration_limit=30, **options, **OPTIONS)
        for device in ("gpu", "cpu")
    )
    np.testing.assert_allclose(on_gpus.x, on_cpus.x, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(on_gpus.y, on_cpus.y, rtol=1e-6, atol=1e-12)


def test_the_exact_y_step_is_that_of_the_cpu(gpus):
    plan, options = dpdlp.models.transport(4, 5), {"method": "hpr-exact", "iteration_limit": 25}
    on_gpus = dpdlp.solve(gpus, plan, device="gpu", **options, **OPTIONS)
    on_cpu = dpdlp.solve(None, plan, device="cpu", **options)
    np.testing.assert_allclose(np.r_[on_gpus.x, on_gpus.y], np.r_[on_cpu.x, on_cpu.y], atol=1e-6)


def test_certificates_hold(gpus):
    infeasible = dpdlp.Problem([1, 1], [[1, 1], [1, 2]], [-np.inf, 5], [1, np.inf])
    lps.assert_proves_infeasible(infeasible, dpdlp.solve(gpus, infeasible, **OPTIONS).dual_ray)
    unbounded = dpdlp.Problem([-1, -1], [[1, -1], [-1, 2]], -np.inf, [np.inf, 4])
    result = dpdlp.solve(gpus, unbounded, **OPTIONS)
    assert result.status == "unbounded"
    lps.assert_improves_without_end(unbounded, result.primal_ray)


def test_a_rank_may_own_nothing(gpus):
    problem = dpdlp.Problem([1.0], [[2.0]], 3, np.inf)
    assert dpdlp.solve(gpus, problem, **OPTIONS).x == pytest.approx([1.5], rel=1e-5)


@pytest.mark.slow
def test_a_streamed_problem_is_updated_and_solved_again(gpus):
    problem = lps.random_lp(0)
    with (
        patched(gpus, patches.shrink_memory, 1_000, 10_000),
        dpdlp.load(gpus, problem, workers=2, device="gpu") as loaded,
    ):
        for _ in range(2):
            problem.c, problem.upper[1] = 2 * problem.c, 40
            loaded.update(c=problem.c, upper={1: 40})
            lps.assert_optimal(problem, loaded.solve(tol=1e-3), 1e-3)


def test_streaming_from_host_and_disk_changes_no_bit(gpus, web, monkeypatch, caplog):
    monkeypatch.setattr(gpu_device, "LIMITS", Limits(chunk_size=300, block_entries=2000))
    resident = dpdlp.solve(gpus, web, tol=1e-3, **OPTIONS)
    with patched(gpus, patches.shrink_memory, 50_000, 100_000), caplog.at_level("INFO", "dpdlp"):
        streamed = dpdlp.solve(gpus, web, tol=1e-3, **OPTIONS)
    assert "streaming" in caplog.text
    lps.assert_optimal(web, streamed, 1e-3)
    assert np.array_equal(streamed.x, resident.x)


def test_a_checkpoint_resumes_on_gpus_and_on_cpus(gpus, web, tmp_path, caplog):
    options = {"checkpoint": tmp_path / "state", "tol": 1e-8, **OPTIONS}
    with caplog.at_level("INFO", "dpdlp"):
        dpdlp.solve(gpus, web, iteration_limit=10, **options)
        dpdlp.solve(gpus, web, iteration_limit=20, device="cpu", **options)
        result = dpdlp.solve(gpus, web, **options)
    assert "at iteration 10" in caplog.text and "at iteration 20" in caplog.text
    lps.assert_optimal(web, result, 1e-8)
    assert_no_links_remain(gpus)


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"has_nccl": False}, "lacks NCCL"), ({"identity": "one"}, "share a GPU")],
)
def test_without_nccl_exchanges_go_through_the_host_with_a_warning(
    gpus, web, caplog, change, reason
):
    options = {"device": "gpu", "iteration_limit": 20, **OPTIONS}
    through_nccl = dpdlp.solve(gpus, web, **options)
    workers = [max(gpus.nthreads())] if "has_nccl" in change else None
    caplog.set_level("WARNING", "dpdlp")
    with patched(gpus, patches.change_gpu, change, workers=workers):
        through_host = dpdlp.solve(gpus, web, **options)
    (warning,) = [record.message for record in caplog.records if "host memory" in record.message]
    assert reason in warning
    assert np.array_equal(through_host.x, through_nccl.x)


@pytest.fixture
def doubled(gpus, request):
    """The same client, for tests that change the imagined machine."""
    if request.node.callspec.params["gpus"] == "hardware":
        pytest.skip("only the doubles can be changed so")
    return gpus


@pytest.mark.parametrize("change", [{"bus": "0000:07:00.0"}, {"name": b"A100 MIG 1g.5gb"}], ids=str)
def test_mig_slices_are_not_sent_to_nccl(doubled, web, caplog, change):
    with patched(doubled, patches.change_machine, change), caplog.at_level("INFO", "dpdlp"):
        assert dpdlp.solve(doubled, web, iteration_limit=2, **OPTIONS).iterations == 2
    assert "host memory, which is slow, as NCCL does not link MIG slices" in caplog.text
    assert "on 2 GPUs" in caplog.text


def test_the_ranks_of_a_host_share_the_half_that_may_be_pinned(gpus, web):
    with patched(gpus, patches.note_pinning, 400_000_000):
        dpdlp.solve(gpus, web, iteration_limit=1, **OPTIONS)
        allowed = gpus.run(patches.last_note).values()
    assert all(90_000_000 < size < 100_000_000 for size in allowed)


def test_a_failed_first_exchange_is_one_error_with_the_hint(doubled, web, caplog):
    caplog.set_level("WARNING", "dpdlp")
    with (
        patched(doubled, patches.refuse_to_connect, workers=[max(doubled.nthreads())]),
        pytest.raises(dpdlp.ClusterError, match="SYSTEM_ERROR.*NCCL_SOCKET_IFNAME"),
    ):
        dpdlp.solve(doubled, web, **OPTIONS)
    assert "going on" not in caplog.text
    assert_no_links_remain(doubled)


@pytest.mark.slow
def test_a_stalled_link_ends_the_round_and_the_solve_recovers(doubled, web, caplog):
    caplog.set_level("WARNING", "dpdlp")
    with (
        patched(doubled, patches.stall_from_call, 30, False, workers=[max(doubled.nthreads())]),
        dask.config.set({"dpdlp.patience": 6}),
    ):
        result = dpdlp.solve(doubled, web, tol=1e-3, **OPTIONS)
    assert caplog.text.count("going on with") == 1
    lps.assert_optimal(web, result, 1e-3)
    assert_no_links_remain(doubled)


@pytest.mark.slow
def test_a_worker_that_nccl_holds_is_left_out_until_it_comes_back(doubled, web, caplog):
    caplog.set_level("INFO", "dpdlp")
    held = max(doubled.nthreads())
    with (
        patched(doubled, patches.stall_from_call, 30, True, workers=[held]),
        dask.config.set({"dpdlp.patience": 6}),
    ):
        lps.assert_optimal(web, dpdlp.solve(doubled, web, tol=1e-3, **OPTIONS), 1e-3)
        assert "on 1 GPU" in caplog.text
        caplog.clear()
        dpdlp.solve(doubled, web, iteration_limit=1, **OPTIONS)
        assert f"leaving out the worker at {held}" in caplog.text and "on 1 GPU" in caplog.text
    assert_no_links_remain(doubled)
    assert not any(doubled.run(patches.unsafe_aborts).values())
    dpdlp.solve(doubled, web, iteration_limit=1, **OPTIONS)
    assert "on 2 GPUs" in caplog.text


@pytest.mark.slow
def test_a_worker_that_dies_while_gpus_link_is_no_fault_of_the_fabric(doubled, web, caplog):
    caplog.set_level("WARNING", "dpdlp")
    doubled.run(patches.die_connecting, workers=[max(doubled.nthreads())])
    lps.assert_optimal(web, dpdlp.solve(doubled, web, tol=1e-3, **OPTIONS), 1e-3)
    assert "going on with" in caplog.text
    doubled.wait_for_workers(2)


def test_the_number_of_gpus_follows_their_blocks_and_memory(gpus, web, monkeypatch, caplog):
    def gpus_used():
        caplog.clear()
        dpdlp.solve(gpus, web, iteration_limit=1, presolve=False)
        return re.findall(r"on (\d) GPU", caplog.text)

    caplog.set_level("INFO", "dpdlp")
    assert gpus_used() == ["1"]
    with patched(gpus, patches.change_gpu, {"memory": 10**6}):
        assert gpus_used() == ["2"]
    monkeypatch.setattr(gpu_device, "LIMITS", Limits(chunk_size=300, block_entries=4000))
    assert gpus_used() == ["2"]


@pytest.mark.slow
def test_gpus_fill_a_host_first_and_cpus_spread_out(two_hosts, web, monkeypatch):
    teams, link = [], DaskTeam.link
    monkeypatch.setattr(DaskTeam, "link", lambda team: teams.append(team._addresses) or link(team))
    for device, hosts in ("auto", 1), ("gpu", 1), ("cpu", 2):
        dpdlp.solve(two_hosts, web, device=device, iteration_limit=1, **OPTIONS)
        assert len(teams[-1]) == 2 and len(set(map(get_address_host, teams[-1]))) == hosts


def test_auto_needs_a_gpu_for_every_worker(gpus, web, caplog):
    last = max(gpus.nthreads())
    with caplog.at_level("INFO", "dpdlp"):
        with patched(gpus, patches.change_gpu, {"identity": "one"}):
            dpdlp.solve(gpus, web, iteration_limit=1, **OPTIONS)
        with patched(gpus, patches.hide_driver, workers=[last]):
            dpdlp.solve(gpus, web, iteration_limit=1, **OPTIONS)
            with pytest.raises(dpdlp.InputError, match=f"{last} there is no NVIDIA driver"):
                dpdlp.solve(gpus, web, device="gpu", **OPTIONS)
    assert "using CPUs, as workers share a GPU" in caplog.text
    assert f"using CPUs, as in the worker at {last}" in caplog.text
    assert "2 GPUs" not in caplog.text


def test_the_doctor_finds_all_well(gpus):
    findings = {finding.name: finding for finding in run_doctor(gpus, device="gpu")}
    assert [finding for finding in findings.values() if not finding.ok] == []
    assert "through NCCL" in findings["device"].detail
    assert "kernels with the CPU's" in findings["kernels"].detail
    assert {"links", "solve"} < set(findings)


def test_a_killed_rank_hangs_nobody_and_the_solve_goes_on(gpus, web, tmp_path, caplog):
    options = {"checkpoint": tmp_path / "state", "checkpoint_interval": 0, "tol": 1e-10}

    def kill_soon(record):
        if not victims:
            victims.append(max(gpus.nthreads()))
            gpus.run(patches.die_at_exchange, 5, workers=victims)

    victims = []
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(gpus, web, callback=kill_soon, **options, **OPTIONS)
    assert "going on with the workers" in caplog.text and "resuming" in caplog.text
    lps.assert_optimal(web, result, 1e-10)
    assert_no_links_remain(gpus)


def test_a_working_set_gives_the_iterates_of_the_cpu_and_its_messages_are_aligned(gpus):
    problem, options = lps.covering_lp(0, rows=21, columns=201), {"iteration_limit": 130, **OPTIONS}
    with patched(gpus, patches.allow_small_working_sets):
        on_gpus, on_cpus = (dpdlp.solve(gpus, problem, device=d, **options) for d in ("gpu", "cpu"))
        sizes = gpus.run(patches.last_note)
    assert on_gpus.history[-1].objective == pytest.approx(on_cpus.history[-1].objective, rel=1e-4)
    for halos in sizes.values():
        assert min(halos) < max(halos) / 2 and all(size % 16 == 0 for size in halos)

"""One GPU: streaming, memory, failures, and what an iteration costs the host."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dpdlp
from dpdlp.device.gpu import device as gpu_device
from dpdlp.device.gpu import probe, spilling
from dpdlp.device.gpu.device import MARGIN, GpuDevice, working_memory
from dpdlp.device.interface import Limits
from dpdlp.device.kernels.vectors import combine
from dpdlp.shard.shard import Shard
from dpdlp.shard.totals import TotalsTable
from dpdlp.support.process import process_memory
from tests.gpu.patches import patched, shrink_memory
from tests.lps import assert_optimal, random_lp

SMALL_LIMITS = Limits(chunk_size=400, block_entries=2000)


def add_each_chunk_to_the_next(device, pinned_chunks):
    """Passes whose loads depend on recent saves, from two stages. Says if the sums are right."""
    device.allow_pinning(pinned_chunks * 8192)
    expected = np.random.default_rng(0).integers(9, size=(6, 1000)).astype(float)
    chunks, total = [device.spill(values) for values in expected], device.zeros(1000)
    reader, writer, expected_total = device.stage(), device.stage(), np.zeros(1000)
    for index in [*range(6)] * 3:
        reader.reset(), writer.reset()
        previous, own = reader.load(chunks[index - 1]), writer.load(chunks[index])
        device.launch(combine, (1.0, 1.0, previous, own, new := writer.blank(chunks[index])))
        writer.save(chunks[index], new)
        expected[index] += expected[index - 1]
    for index in [*range(6)] * 2:
        reader.reset()
        device.launch(combine, (2.0, 1.0, total, reader.load(chunks[index]), total))
        expected_total = 2 * expected_total + expected[index]
    return np.array_equal(device.get(total), expected_total)


@pytest.mark.parametrize("pinned_chunks", [6, 3, 0], ids=["pinned", "both", "disk"])
def test_streamed_chunks_keep_their_order(device, monkeypatch, pinned_chunks):
    monkeypatch.setattr(spilling, "RELAY_BYTES", 3000)
    assert add_each_chunk_to_the_next(device, pinned_chunks)


@pytest.mark.parametrize("pinned_chunks", [6, 3, 0], ids=["pinned", "both", "disk"])
def test_streamed_chunks_keep_their_order_when_loads_run_early(machine, pinned_chunks):
    machine.hurries_copies = True
    assert add_each_chunk_to_the_next(GpuDevice(), pinned_chunks)


@pytest.mark.parametrize("hurries_copies", [False, True])
def test_a_missing_event_would_be_noticed(machine, monkeypatch, hurries_copies):
    machine.hurries_copies, device = hurries_copies, GpuDevice()
    stream = device._space.loads if hurries_copies else device.stream
    monkeypatch.setattr(stream, "follow", lambda event: None)
    assert not add_each_chunk_to_the_next(device, 6)


def test_a_load_need_not_wait_for_the_kernel_before_it(machine):
    machine.hurries_copies, device = True, GpuDevice()
    device.allow_pinning(1 << 20)
    chunk, stage, total = device.spill(np.ones(9)), device.stage(), device.zeros(9)
    for _ in range(6):
        stage.reset()
        device.launch(combine, (1.0, 1.0, total, stage.load(chunk), total))
    kernels = device.stream._stream._queue
    assert kernels.queued - kernels._finished == 4  # two kernels, each after a wait for its load
    assert (device.get(total) == 6).all()


def test_pinning_stays_within_its_allowance_and_outlives_a_refusal(machine):
    device, relays = GpuDevice(), 2 * spilling.RELAY_BYTES
    device.allow_pinning(3 * 8192)
    chunks = [device.spill(np.full(1024, float(k))) for k in range(5)]
    assert machine.taken("pinned") == 3 * 8192 + relays
    machine.pinnable = 0
    device.allow_pinning(1 << 30)
    chunks.append(device.spill(np.full(1024, 5.0)))
    assert [device.get(device.stage().load(chunk))[0] for chunk in chunks] == [0, 1, 2, 3, 4, 5]


def test_any_thread_may_go_on_with_the_work(device):
    total, ones = device.zeros(500), device.put(np.ones(500))
    for _ in range(3):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(device.launch, combine, (2.0, 1.0, total, ones, total)).result()
    assert (device.get(total) == 7).all()


def test_auto_uses_a_gpu_in_this_process_and_says_so(gpu, caplog):
    problem = random_lp(1)
    with caplog.at_level("INFO", "dpdlp"):
        assert_optimal(problem, dpdlp.solve(None, problem, presolve=False))
    assert "on 1 GPU" in caplog.text


def test_streaming_changes_no_bit(gpu, monkeypatch, caplog):
    monkeypatch.setattr(gpu_device, "LIMITS", SMALL_LIMITS)
    problem, options = dpdlp.models.pagerank(700), {"iteration_limit": 70, "presolve": False}
    resident = dpdlp.solve(None, problem, device="gpu", **options)
    with patched(None, shrink_memory, 50_000, 100_000), caplog.at_level("INFO", "dpdlp"):
        streamed = dpdlp.solve(None, problem, device="gpu", **options)
    assert "streaming" in caplog.text
    assert np.array_equal(streamed.x, resident.x) and np.array_equal(streamed.y, resident.y)


def test_a_solve_fits_in_the_memory_that_is_free_and_gives_it_back(machine, monkeypatch, caplog):
    monkeypatch.setattr(gpu_device, "LIMITS", SMALL_LIMITS)
    monkeypatch.setattr(gpu_device, "MARGIN", 0)
    reports = 8 * gpu_device._MOST_THREAD_BLOCKS * gpu_device._MOST_TOTALS
    machine.capacity = reports + working_memory(*SMALL_LIMITS[:2]) + 100_000
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(None, dpdlp.models.pagerank(3000), iteration_limit=5, presolve=False)
    assert result.iterations == 5 and "streaming" in caplog.text
    for thread in threading.enumerate():
        if thread.name == gpu_device._CLOSING_THREAD:
            thread.join()
    assert machine.taken("device") == machine.taken("pinned") == 0


def test_a_loaded_problem_stays_on_the_gpu_in_the_same_memory(machine):
    problem, taken = random_lp(0), []
    with dpdlp.load(None, problem, device="gpu") as loaded:
        for _ in range(4):
            problem.c = 1.1 * problem.c
            loaded.update(c=problem.c)
            assert_optimal(problem, loaded.solve(tol=1e-3), 1e-3)
            taken.append(machine.taken("device"))
    assert 0 < taken[-2] == taken[-1]
    for thread in threading.enumerate():
        if thread.name == gpu_device._CLOSING_THREAD:
            thread.join()
    assert machine.taken("device") == 0


@pytest.mark.parametrize("is_streamed", [False, True])
def test_steps_neither_allocate_nor_wait_and_a_check_copies_once(machine, monkeypatch, is_streamed):
    monkeypatch.setattr(gpu_device, "LIMITS", SMALL_LIMITS)
    costs = {"repeat_steps": [], "reduce": []}
    for owner, name in (Shard, "repeat_steps"), (TotalsTable, "reduce"):

        def counted(*arguments, name=name, method=getattr(owner, name)):  # noqa: B008
            before = machine.counts.copy()
            result = method(*arguments)
            costs[name].append(machine.counts - before)
            return result

        monkeypatch.setattr(owner, name, counted)
    with patched(None, shrink_memory, 20_000 if is_streamed else 1 << 30, 1 << 30):
        dpdlp.solve(None, dpdlp.models.pagerank(700), iteration_limit=150, presolve=False)
    expected = {"launches", "uploads", "downloads"} if is_streamed else {"launches"}
    assert set(costs["repeat_steps"][-1]) == expected
    assert all(cost == {"downloads": 1, "waits": 1} for cost in costs["reduce"])


def test_a_memory_limit_bounds_pinning_or_is_refused(machine, monkeypatch):
    allowed, limit = [], process_memory() + 200_000_000
    monkeypatch.setattr(GpuDevice, "allow_pinning", lambda device, size: allowed.append(size))
    dpdlp.solve(None, random_lp(0), presolve=False, iteration_limit=1, memory_limit=limit)
    assert 0 < allowed[0] < 200_000_000
    with pytest.raises(dpdlp.InputError, match="memory_limit of 100 MB is too small"):
        dpdlp.solve(None, random_lp(0), presolve=False, memory_limit="100MB")


def test_all_the_memory_on_offer_can_be_filled_whatever_the_driver_rounds(machine, monkeypatch):
    monkeypatch.setattr(gpu_device, "MARGIN", 2 * machine.page)
    machine.capacity, device = 100 << 20, GpuDevice()
    spare, awkward = device.free_memory(), np.zeros(machine.page // 16 + 1)
    assert spare > 0.94 * machine.capacity
    arrays = [device.put(awkward) for _ in range(spare // 2 // awkward.nbytes)]
    arrays.append(device.zeros((spare - len(arrays) * awkward.nbytes) // 8))  # x comes last
    assert spare - 8 < sum(array.nbytes for array in arrays) <= machine.peak <= machine.capacity


def test_a_full_gpu_streams_although_its_arrays_are_rounded_up(machine, monkeypatch, caplog):
    limits, machine.page = Limits(chunk_size=520, block_entries=1040), 8192
    monkeypatch.setattr("dpdlp.device.gpu.pools.PAGE", machine.page)
    monkeypatch.setattr(gpu_device, "LIMITS", limits)
    monkeypatch.setattr(gpu_device, "MARGIN", 200_000)
    machine.capacity = 3_500_000
    with caplog.at_level("INFO", "dpdlp"):
        result = dpdlp.solve(None, dpdlp.models.pagerank(9000), iteration_limit=1, presolve=False)
    assert result.iterations == 1 and "streaming" in caplog.text


def test_a_small_problem_leaves_the_gpus_memory_to_others(machine):
    dpdlp.solve(None, dpdlp.models.pagerank(700), iteration_limit=1, presolve=False)
    assert 0 < machine.peak < machine.capacity / 1000


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("Failed to find CUDA headers.\nPlease install CUDA toolkit headers"),
        Exception("nvrtc: error: invalid value for --gpu-architecture (-arch)\n" * 99),
    ],
    ids=["no headers", "too old a GPU"],
)
def test_where_kernels_cannot_compile_auto_uses_the_cpu_and_says_why(machine, caplog, error):
    machine.compile_error, problem, reason = error, random_lp(0), str(error).splitlines()[0]
    with caplog.at_level("INFO", "dpdlp"):
        assert_optimal(problem, dpdlp.solve(None, problem, presolve=False))
    assert "using CPUs, as in this process the kernels" in caplog.text and reason in caplog.text
    with pytest.raises(dpdlp.InputError, match=r"^[^\n]{99,600}$") as caught:
        dpdlp.solve(None, problem, presolve=False, device="gpu")
    assert reason in str(caught.value)


def test_a_gpu_too_small_for_x_asks_for_more_workers(machine):
    machine.capacity = MARGIN
    with pytest.raises(dpdlp.InputError, match="use more workers"):
        dpdlp.solve(None, random_lp(0), presolve=False)


def test_running_out_of_gpu_memory_is_a_cluster_error(machine):
    machine.capacity = 1000
    with pytest.raises(dpdlp.ClusterError, match="a GPU ran out of memory"):
        dpdlp.solve(None, random_lp(0), presolve=False)


def test_a_failure_that_surfaces_later_is_a_cluster_error(machine):
    def fail():
        raise RuntimeError("cudaErrorECCUncorrectable")

    device = GpuDevice()
    device.stream._stream._queue.add(fail)
    with pytest.raises(dpdlp.ClusterError, match="a GPU failed with .*ECC"):
        device.get(device.zeros(1))
    device.close()


def test_without_cupy_auto_says_why_and_gpu_says_what_to_install(monkeypatch, caplog):
    monkeypatch.setattr(probe, "has_cuda_driver", lambda: True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with caplog.at_level("INFO", "dpdlp"):
        dpdlp.solve(None, random_lp(0), presolve=False, iteration_limit=1)
    assert "using CPUs, as in this process CuPy is not installed" in caplog.text
    with pytest.raises(dpdlp.InputError, match=r"^[^\n]*CuPy is not installed[^\n]*cuda12[^\n]*$"):
        dpdlp.solve(None, random_lp(0), presolve=False, device="gpu")


def test_with_no_gpu_visible_cupy_is_never_imported(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    dpdlp.solve(None, random_lp(0), presolve=False, iteration_limit=1)
    with pytest.raises(dpdlp.InputError, match="no NVIDIA driver"):
        dpdlp.solve(None, random_lp(0), presolve=False, device="gpu")
    assert "cupy" not in sys.modules

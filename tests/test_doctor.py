import pytest

import dpdlp
from dpdlp import doctor
from dpdlp.device.cpu.device import CpuDevice
from dpdlp.doctor import run_doctor


def failures(findings):
    return {finding.name: finding.detail for finding in findings if not finding.ok}


def test_this_process_is_healthy():
    findings = run_doctor(None, device="cpu")
    assert failures(findings) == {}
    names = [finding.name for finding in findings]
    assert names == ["versions", "device", "kernels", "streaming", "memory", "solve"]


def test_a_cpu_cluster_is_healthy_and_its_links_are_measured(client):
    findings = run_doctor(client, device="cpu")
    details = {finding.name: finding.detail for finding in findings}
    assert failures(findings) == {}
    assert details["workers"] == "3 on 1 host" and details["device"] == "3 CPU threads"
    assert "GB/s" in details["links"] and details["solve"].startswith("optimal")


def test_a_missing_gpu_is_the_last_finding(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    *earlier, last = run_doctor(None, device="gpu")
    assert not failures(earlier)
    assert (last.name, last.ok) == ("device", False) and "cuda12" in last.detail


def test_a_worker_with_another_version_is_named(client, monkeypatch):
    monkeypatch.setattr(doctor.platform, "python_version_tuple", lambda: ("2", "7", "0"))
    found = failures(run_doctor(client, device="cpu"))
    assert list(found) == ["versions"]
    assert min(client.nthreads()) in found["versions"] and "not 2.7" in found["versions"]


def test_a_wrong_kernel_is_named(monkeypatch):
    monkeypatch.setattr(CpuDevice, "gather", lambda *arguments: None)
    found = failures(run_doctor(None, device="cpu"))
    assert found == {"kernels": "wrong results in this process: gather"}


def test_an_unknown_device_is_bad_input():
    with pytest.raises(dpdlp.InputError, match="device"):
        run_doctor(None, device="tpu")

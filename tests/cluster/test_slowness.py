"""Slow is not dead: a far client, busy workers and slow imports."""

import os
import signal
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, Event

import dpdlp
from benchmarks.delay import Tunnel
from dpdlp.cluster.dask_team import DaskTeam
from tests.clusters import started_scheduler
from tests.lps import random_lp

PROBLEM = random_lp(7, 60, 90, 0.1)
ENDLESS = {"tol": 1e-30, "presolve": False, "workers": 2}

SLOW_IMPORT = """
import sys, time

class Slow:
    def find_spec(self, name, path=None, target=None):
        if name == "numba":
            sys.meta_path.remove(self)
            time.sleep(12)

sys.meta_path.insert(0, Slow())
"""


@pytest.fixture
def rounds(monkeypatch):
    """The plan of each round, and the seconds that the ranks spent on it."""
    seen, call = [], DaskTeam.call

    def listening(team, method, *arguments, **more):
        answers = call(team, method, *arguments, **more)
        if method == "advance":
            seen.append((arguments[0], answers[0].seconds))
        return answers

    monkeypatch.setattr(DaskTeam, "call", listening)
    return seen


def test_a_far_client_behind_a_tunnel_gets_long_rounds(client, rounds):
    with (
        Tunnel(client.scheduler.address, 0.05) as tunnel,
        Client(tunnel.address, set_as_default=False) as far,
    ):
        verdicts = [True, False]
        result = dpdlp.solve(far, PROBLEM, callback=lambda _: verdicts.pop(), **ENDLESS)
        assert {address for address, comms in far.rpc.available.items() if comms} == {
            tunnel.address
        }
    assert result.status == "interrupted"
    assert rounds[-1][1] >= 10 * 2 * tunnel.seconds


def test_ctrl_c_and_the_time_limit_cut_a_long_round_short(client, rounds, monkeypatch):
    monkeypatch.setattr("dpdlp.driver.rounds._OVERHEAD_RATIO", 1e9)

    press = threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT])

    def press_soon(record):
        if press.ident is None:
            press.start()

    result = dpdlp.solve(client, PROBLEM, callback=press_soon, **ENDLESS)
    assert result.status == "interrupted" and np.isfinite(result.x).all()
    assert rounds[-1][0].length > 1000
    assert dpdlp.solve(client, PROBLEM, time_limit=1.5, **ENDLESS).status == "time_limit"
    assert rounds[-1][0].length < 1.5


def test_rounds_wait_for_no_task_slot(client):
    freed, hogs, heard = Event(client=client), [], []

    def hog_the_workers(record):
        heard.append(record)
        if not hogs:
            hogs.extend(client.map(lambda _: freed.wait(300), range(9), pure=False))
        return len(heard) == 3

    try:
        dpdlp.solve(client, PROBLEM, callback=hog_the_workers, **ENDLESS)
        assert not any(hog.done() for hog in hogs)
    finally:
        freed.set()
    assert all(client.gather(hogs))


def test_a_team_larger_than_the_schedulers_pool_of_connections():
    async def narrow_pool(dask_scheduler):
        from distributed.core import ConnectionPool

        await dask_scheduler.rpc.close()
        dask_scheduler.rpc = await ConnectionPool(2, deserialize=False)

    settings = {"n_workers": 3, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, set_as_default=False, **settings) as client:
        client.run_on_scheduler(narrow_pool)
        assert dpdlp.solve(client, PROBLEM, iteration_limit=30, **ENDLESS | {"workers": 3}).x.any()


@pytest.mark.slow
def test_an_import_that_outlasts_the_patience_loses_no_worker(tmp_path, caplog):

    (tmp_path / "slow.py").write_text(SLOW_IMPORT)
    with started_scheduler(tmp_path) as (cluster, client):
        cluster.add_worker("--preload", str(tmp_path / "slow.py"))
        client.wait_for_workers(1, timeout=120)
        began = time.monotonic()
        with dask.config.set({"dpdlp.patience": 6}):
            assert dpdlp.solve(client, PROBLEM, presolve=False).status == "optimal"
        assert time.monotonic() - began > 12 and "going on" not in caplog.text
        assert not client.run_on_scheduler(lambda: "numba" in __import__("sys").modules)


NOTING_IMPORTS = """
import sys, threading

class Noting:
    def find_spec(self, name, path=None, target=None):
        if name in ("numba", "dask.dataframe"):
            with open(LOG, "a") as log:
                print(name, threading.current_thread() is threading.main_thread(), file=log)

sys.meta_path.insert(0, Noting())
"""


@pytest.mark.slow
def test_building_a_graph_imports_nothing_heavy_on_an_event_loop(tmp_path):
    (tmp_path / "edges.txt").write_text("0 1\n1 2\n2 0\n")
    (tmp_path / "noting.py").write_text(f"LOG = {str(tmp_path / 'noting.log')!r}{NOTING_IMPORTS}")
    preload = "--preload", str(tmp_path / "noting.py")
    with started_scheduler(tmp_path, *preload) as (cluster, client):
        cluster.add_worker(*preload)
        client.wait_for_workers(1, timeout=120)
        store = tmp_path / "graph.zarr"
        dpdlp.models.pagerank_from_edges(tmp_path / "edges.txt", store=store, client=client)
    imports = set((tmp_path / "noting.log").read_text().splitlines())
    assert imports == {"dask.dataframe False", "numba False"}  # never on the main thread

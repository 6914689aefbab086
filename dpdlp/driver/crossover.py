"""From an optimal point to a vertex and its basis.

HiGHS's crossover heeds no signal, and its factors may outgrow any estimate. So it runs in a
process of its own, which can be ended without losing the first-order answer.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from dpdlp.driver.phases import PhasedSolve
from dpdlp.errors import Error
from dpdlp.io.solution.vectors import ArrayVectors
from dpdlp.presolve.eligibility import memory_ceiling
from dpdlp.problem.source import load
from dpdlp.result import Basis, Result, Status
from dpdlp.support.log import logger, report_stage

_POLL_SECONDS = 0.05
_BASIC = 1


class _NoVertex(Exception):
    """Says why crossover gave nothing."""


def cross_over(phased: PhasedSolve, optimum: Result) -> Result:
    """A vertex that passes the solve's own test, or else `optimum` and a warning."""
    history = phased.history
    try:
        vertex = _find_vertex(phased, optimum)
        if sum((vertex[axis] == _BASIC).sum() for axis in ("rows", "columns")) != len(optimum.y):
            raise _NoVertex("its basis is incomplete")
        judged = phased.judge(ArrayVectors({"x": vertex["x"], "y": vertex["y"]}), calls_back=False)
        if judged.status is not Status.OPTIMAL:
            raise _NoVertex("its vertex misses the tolerance")
    except (_NoVertex, Error, OSError) as reason:
        logger.warning("crossover failed, so the solution has no basis: %s", reason)
        phased.history = history
        return optimum
    return replace(judged, basis=Basis(vertex["columns"], vertex["rows"]))


def _find_vertex(phased: PhasedSolve, optimum: Result) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory(prefix="dpdlp-") as folder:
        given, answer, errors = (Path(folder, name) for name in ("in", "out.npz", "errors"))
        with given.open("wb") as file:
            pickle.dump((load(phased.source), optimum.x, optimum.y, phased.options.tol), file)
        with (
            errors.open("wb") as error_file,
            subprocess.Popen(
                [sys.executable, "-P", "-m", "dpdlp.presolve.vertex", given, answer],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=error_file,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            ) as process,
        ):
            try:
                _watch(process, phased)
            finally:
                process.kill()
        if process.returncode:
            lines = errors.read_text(errors="replace").splitlines()
            raise _NoVertex(lines[-1] if lines else f"HiGHS exited with {process.returncode}")
        with np.load(answer) as vertex:
            return dict(vertex)


def _watch(process: subprocess.Popen[bytes], phased: PhasedSolve) -> None:
    """Wait for the process, within the solve's time and memory."""
    ceiling, name = memory_ceiling(phased.options.memory_limit)
    while process.poll() is None:
        report_stage("crossing over")
        if status := phased.stop.status:
            raise _NoVertex("time ran out" if status is Status.TIME_LIMIT else "it was interrupted")
        with contextlib.suppress(psutil.Error):
            if psutil.Process(process.pid).memory_info().rss > ceiling:
                raise _NoVertex(f"it outgrew {name}")
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)

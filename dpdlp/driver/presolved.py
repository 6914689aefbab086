"""Solving through the presolved problem, with every verdict reached on the original."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpdlp.control.options import Options
from dpdlp.driver.checkpoints import Phase
from dpdlp.driver.equalities import suits_method
from dpdlp.driver.phases import PhasedSolve, far_along, shortfall
from dpdlp.io.solution.vectors import ArrayVectors, Vectors
from dpdlp.presolve.reduction import Reduction, simplex_ray
from dpdlp.problem import Problem
from dpdlp.problem.source import MemorySource, load
from dpdlp.result import Result, Status
from dpdlp.support.log import logger

_VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE)
# The reduced problem gets this many iterations, and twice as many whenever its error halves.
_FIRST_STRETCH = 200_000
_LEAST_STRETCH = 2_000
# A point that postsolve leaves this much worse is flawed by more than its tolerance.
_MOST_TIGHTENING = 1e4


class Plan(NamedTuple):
    """A phase on the reduced problem. A checkpoint holds it, so a rerun takes the same path."""

    tightening: float = 1.0  # of the user's tolerances
    end: int = _FIRST_STRETCH  # the solve's iteration at which the phase is reviewed
    to_beat: float = math.inf  # the original's shortfall before the phase


def solve_presolved(phased: PhasedSolve, start: Vectors | None, saved: Vectors | None) -> Result:
    """Presolve, iterate and postsolve. `saved` is a checkpoint taken on the reduced problem."""
    options, stop, original = phased.options, phased.stop, load(phased.source)
    if not suits_method(original, options.method):
        return phased.iterate(start)  # which refuses it, whatever presolve would have removed
    if start is not None and saved is None:
        judged = phased.judge(start)
        if judged.status in _VERDICTS or phased.limit_reached:
            return _ended(phased, judged)
    seconds = stop.seconds_left / (1 if saved else 2)
    reduction = Reduction(original, stop, seconds, traces_origins=start is not None)
    reduced = None if reduction.problem is None else MemorySource(reduction.problem)

    if saved is not None and (reduced is None or reduced.fingerprint() != phased.phase.reduced):
        phased.phase = Phase()
        if stop.status or reduction.ran_out_of_time:  # the checkpoint must outlive this run
            return replace(phased.judge(start), status=stop.status or Status.TIME_LIMIT)
        logger.warning("presolve now reduces the problem otherwise, so its checkpoint is unusable")
        saved = None
    if reduction.suspects_no_optimum:
        return _prove_no_optimum(phased, original, start)
    if reduced is None:
        logger.info(
            "presolve %s", "ran out of time" if reduction.ran_out_of_time else "removed nothing"
        )
        return phased.iterate(start)

    sizes = (
        f"{getattr(reduced, name):,} of {getattr(phased.source, name):,} {name}"
        for name in ("rows", "columns", "nonzeros")
    )
    logger.info("presolve left %s, %s and %s", *sizes)
    if not reduced.columns:
        return phased.iterate(_lifted(reduction, np.empty(0), np.zeros(reduced.rows)) or start)
    is_suited = suits_method(reduced.problem, options.method)
    if not is_suited:
        logger.info("that has inequality rows, so %s works on the original", options.method)
        if saved is None:
            return phased.iterate(start)
    if saved is not None and (options.presolve is False or not is_suited):
        x, y = (saved.read(name, 0, saved.sizes[name]) for name in ("best_x", "best_y"))
        phased.phase = phased.phase._replace(
            iterations=phased.phase.iterations + saved.attributes["iterations"],
            kkt_passes=phased.phase.kkt_passes + saved.attributes["kkt_passes"],
        )
        logger.info("resuming from %s, with its postsolved point", options.checkpoint)
        return phased.iterate(_lifted(reduction, x, -y if original.maximize else y))
    plan = Plan(*phased.phase.plan) if saved else Plan()
    return _solve_reduced(phased, reduction, reduced, plan, start)


def _prove_no_optimum(phased: PhasedSolve, original: Problem, start: Vectors | None) -> Result:
    logger.info("presolve suspects that there is no optimum; looking for a certificate")
    ray = simplex_ray(original, phased.stop, phased.stop.seconds_left / 2)
    if ray is not None:
        judged = phased.judge(start)
        if verdict := judged if judged.status in _VERDICTS else phased.try_ray(ray, judged):
            return verdict
    return phased.iterate(start)


def _solve_reduced(
    phased: PhasedSolve,
    reduction: Reduction,
    reduced: MemorySource,
    plan: Plan,
    start: Vectors | None,
) -> Result:
    """Run phases on the reduced problem for as long as they bring the original's errors down."""
    options = phased.options
    fingerprint = reduced.fingerprint()
    point = None if start is None else reduction.restricted(start)
    best: Result | None = None
    while True:
        phase = phased.phase._replace(reduced=fingerprint, plan=list(plan))
        found = phased.run(reduced, point, _phase_options(options, plan), phase)
        if found.x is None:
            break
        judged = phased.judge(_lifted(reduction, found.x, found.y) or start)
        if judged.status in _VERDICTS:
            return judged
        if verdict := _lifted_verdict(phased, reduction, found, judged):
            return verdict
        judged._notes = judged._notes._replace(best_iteration=found._notes.best_iteration)
        if best is None or shortfall(judged, options) < shortfall(best, options):
            best = judged
        if phased.limit_reached:
            return _ended(phased, best)
        if found.status not in (Status.OPTIMAL, Status.ITERATION_LIMIT):
            break  # its point leads nowhere, so the original begins afresh
        point = ArrayVectors({"x": found.x, "y": found.y})
        following = _next_plan(plan, found, judged, options)
        if following is None:
            start = ArrayVectors({"x": best.x, "y": best.y})
            break
        plan = following
    logger.info("going on with the original problem")
    return phased.iterate(start)


def _phase_options(options: Options, plan: Plan) -> Options:
    limit = options.iteration_limit
    return replace(
        options,
        tol=options.tol / plan.tightening,
        gap_tol=(options.gap_tol or options.tol) / plan.tightening,
        iteration_limit=plan.end if limit is None else min(plan.end, limit),
    )


def _next_plan(plan: Plan, found: Result, judged: Result, options: Options) -> Plan | None:
    """The next phase, after `found` failed on the original as `judged`. None gives up."""
    missed_by = shortfall(judged, options)
    if not missed_by < plan.to_beat / 2:
        return None
    end = found.iterations + max(found.iterations, _LEAST_STRETCH)
    if found.status is not Status.OPTIMAL:
        return Plan(plan.tightening, end, missed_by)
    # At 1 or less, it was the test of single rows and columns that failed.
    gain = 2 * missed_by if missed_by > 1 else 10
    aim = shortfall(found, options) / gain  # from what was reached, which may beat what was asked
    return Plan(1 / aim, end, missed_by) if aim >= 1 / _MOST_TIGHTENING else None


def _lifted(reduction: Reduction, x: np.ndarray, y: np.ndarray) -> Vectors | None:
    point = reduction.postsolved(x, y)
    return None if point is None else ArrayVectors({"x": point[0], "y": point[1]})


def _lifted_verdict(
    phased: PhasedSolve, reduction: Reduction, found: Result, judged: Result
) -> Result | None:
    """The original's `infeasible`, if the reduced problem's dual ray leads to one.

    Postsolve is piecewise linear in y, so far out along a ray it maps the ray alone.
    """
    if found.dual_ray is None:
        return None
    point = reduction.postsolved(found.x, far_along(found.dual_ray, phased.source))
    if point is None or not point[1].any():
        return None
    return phased.try_ray(-point[1] if phased.source.maximize else point[1], judged)


def _ended(phased: PhasedSolve, judged: Result) -> Result:
    if judged.status in _VERDICTS:
        return judged
    return replace(judged, status=phased.limit_reached or judged.status)

"""The two restart measures of averaged methods."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.residuals import Errors, errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Check, Run
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import trust_region, vectors

_RADIUS_ACCURACY = 1e-4
_MOST_NEWTON_STEPS = 50


@dataclass
class KktError:
    """cuPDLP's: the scaled residuals, weighted by ω, with the gap."""

    def check(self, run: Run, points: list[Point]) -> Check:
        checks = [_check(run, point) for point in points]
        return _best([s._replace(merit=_kkt(run, s.candidates[0].errors)) for s in checks])

    def at_anchor(self, run: Run, check: Check) -> float:
        return _kkt(run, check.candidates[0].errors)


@dataclass
class NormalisedGap:
    """Applegate et al. (2021) §3.2: the linearised Lagrangian's best gain in a ball, per radius."""

    def check(self, run: Run, points: list[Point]) -> Check:
        return _best([_with_gap(run, point) for point in points])

    def at_anchor(self, run: Run, check: Check) -> float:
        return _with_gap(run, run.current, check).merit


def _check(run: Run, point: Point, *extra: Call) -> Check:
    rows, columns, primal_moved, dual_moved = run.shard.reduce(
        *sweep_errors(run.shard, run.lp, run.metric, point, columns=extra[:1], rows=extra[1:]),
        *run.space.apply(vectors.distance, run.metric, point, run.anchor),
    )
    candidate = Candidate(point, errors_from(run.lp, rows, columns))
    distances = math.sqrt(primal_moved.squared), math.sqrt(dual_moved.squared)
    return Check([candidate], 0.0, *distances, [])


def _best(checks: list[Check]) -> Check:
    checks = sorted(checks, key=lambda check: check.merit)
    return checks[0]._replace(candidates=[check.candidates[0] for check in checks])


def _kkt(run: Run, errors: Errors) -> float:
    weight, gap = run.counters.primal_weight, errors.objective - errors.dual_objective
    return math.hypot(weight * errors.scaled_primal, errors.scaled_dual / weight, gap)


def _with_gap(run: Run, point: Point, distances: Check | None = None) -> Check:
    """The radius is the point's distance from the anchor, unless another check gives it."""
    shard, lp, metric, weight = run.shard, run.lp, run.metric, run.counters.primal_weight
    speed, stop = run.space.scratch, run.space.products
    primal = trust_region.primal_path(
        1 / weight, *lp.columns, metric.x, shard.aty, point.x, speed.x, stop.x
    )
    dual = trust_region.dual_path(weight, *lp.rows, metric.y, shard.ax, point.y, speed.y, stop.y)
    check = _check(run, point, primal, dual)
    return check._replace(merit=_gap_along_path(run, speed, stop, distances or check))


def _gap_along_path(run: Run, speed: Point, stop: Point, check: Check) -> float:
    """Follow the path with these speeds and stops, as far as the check is from its anchor.

    The squared length is concave and piecewise linear in t², so Newton's method climbs to the
    radius from below. It takes a few all-reduces, where a search on t takes many.
    """
    root = math.sqrt(run.counters.primal_weight)
    radius = math.hypot(root * check.primal_distance, check.dual_distance / root)
    time = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        calls = run.space.apply(trust_region.path_sums, time, speed, stop)
        moving, gain, squared = map(sum, zip(*run.shard.reduce(*calls), strict=True))
        if not radius > 0:
            return math.sqrt(moving)
        if not moving > 0:
            break
        last, time = time, math.sqrt(max(radius * radius - squared, 0.0) / moving)
        if not time > last * (1 + _RADIUS_ACCURACY):
            break
    return float(gain + moving * time) / radius

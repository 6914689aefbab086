"""The two restart measures of averaged methods."""

import math
from dataclasses import dataclass

from dpdlp.algorithm.core.lp import Point
from dpdlp.algorithm.core.residuals import Errors, errors_from, sweep_errors
from dpdlp.algorithm.core.run import Candidate, Run, Survey
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import trust_region, vectors

_RADIUS_ACCURACY = 1e-4
_MOST_NEWTON_STEPS = 50


@dataclass
class KktError:
    """cuPDLP's: the scaled residuals, weighted by ω, with the gap."""

    def survey(self, run: Run, points: list[Point]) -> Survey:
        surveys = [_survey(run, point) for point in points]
        return _best([s._replace(merit=_kkt(run, s.candidates[0].errors)) for s in surveys])

    def at_anchor(self, run: Run, survey: Survey) -> float:
        return _kkt(run, survey.candidates[0].errors)


@dataclass
class NormalisedGap:
    """Applegate et al. (2021) §3.2: the linearised Lagrangian's best gain in a ball, per radius."""

    def survey(self, run: Run, points: list[Point]) -> Survey:
        surveys = []
        for point in points:
            survey = _survey(run, point, *_path_calls(run, point))
            surveys.append(survey._replace(merit=_gap_along_path(run, survey)))
        return _best(surveys)

    def at_anchor(self, run: Run, survey: Survey) -> float:
        _survey(run, run.current, *_path_calls(run, run.current))
        return _gap_along_path(run, survey)


def _survey(run: Run, point: Point, *extra: Call) -> Survey:
    rows, columns, primal_moved, dual_moved = run.shard.reduce(
        *sweep_errors(run.shard, run.lp, run.metric, point, columns=extra[:1], rows=extra[1:]),
        *run.space.apply(vectors.distance, run.metric, point, run.anchor),
    )
    candidate = Candidate(point, errors_from(run.lp, rows, columns))
    distances = math.sqrt(primal_moved.squared), math.sqrt(dual_moved.squared)
    return Survey([candidate], 0.0, *distances, [])


def _best(surveys: list[Survey]) -> Survey:
    surveys = sorted(surveys, key=lambda survey: survey.merit)
    return surveys[0]._replace(candidates=[survey.candidates[0] for survey in surveys])


def _kkt(run: Run, errors: Errors) -> float:
    weight, gap = run.counters.primal_weight, errors.objective - errors.dual_objective
    return math.hypot(weight * errors.scaled_primal, errors.scaled_dual / weight, gap)


def _path_calls(run: Run, point: Point) -> tuple[Call, Call]:
    shard, lp, metric, weight = run.shard, run.lp, run.metric, run.counters.primal_weight
    speed, stop = run.space.work(0), run.space.work(1)
    return (
        trust_region.primal_path(
            1 / weight, *lp.columns, metric.x, shard.aty, point.x, speed.x, stop.x
        ),
        trust_region.dual_path(weight, *lp.rows, metric.y, shard.ax, point.y, speed.y, stop.y),
    )


def _gap_along_path(run: Run, survey: Survey) -> float:
    """Follow the path that `_path_calls` laid out, as far as the survey is from its anchor.

    The squared length is concave and piecewise linear in t², so Newton's method climbs to the
    radius from below. It takes a few all-reduces, where a search on t takes many.
    """
    root = math.sqrt(run.counters.primal_weight)
    radius = math.hypot(root * survey.primal_distance, survey.dual_distance / root)
    time = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        calls = run.space.apply(trust_region.path_sums, time, run.space.work(0), run.space.work(1))
        moving, gain, squared = map(sum, zip(*run.shard.reduce(*calls), strict=True))
        if not radius > 0:
            return math.sqrt(moving)
        if not moving > 0:
            break
        last, time = time, math.sqrt(max(radius * radius - squared, 0.0) / moving)
        if not time > last * (1 + _RADIUS_ACCURACY):
            break
    return float(gain + moving * time) / radius

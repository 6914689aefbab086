"""The errors of a point or a ray that someone else found."""

import math

from dpdlp.algorithm.checks.allowances import SAFE_FACTOR, measure_details
from dpdlp.algorithm.checks.certificates import ray_errors, tolerated_gain
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import measure_errors
from dpdlp.device.kernels import vectors

# A solve lets a ray near the tolerance stand if it finds no point within the tolerance.
_LEAST_SHARE = 0.1


def claim_errors(space: Space, lp: Lp, name: str, point: Point, target: Target) -> dict[str, float]:
    """Judge x as a "primal_ray", y as a "dual_ray", or both as a "point"."""
    shard, lp = space.shard, lp.measured(space.shard, space.ones)
    if name == "primal_ray":
        return {name: ray_errors(space, lp, point).primal}
    shard.sweep(rows=[vectors.project_dual(*lp.rows, point.y, point.y)])
    if name == "dual_ray":
        found = ray_errors(space, lp, point)
        tolerated = tolerated_gain(space, lp, point.y, space.zeros.x, target.tol)
        return {name: found.dual if found.dual_gain > _LEAST_SHARE * tolerated else math.inf}
    errors = target.reported(space, lp, point, measure_errors(shard, lp, space.ones, point))
    errors = errors.in_units_of(lp) if target.is_safe else errors
    details, unit = measure_details(space, lp, point, errors, target.tol), SAFE_FACTOR * target.tol
    return {
        "primal_residual": errors.primal,
        "dual_residual": errors.dual,
        "gap": errors.gap,
        "worst_row": unit * details.row,
        "worst_column": unit * details.column,
        "slackness": unit * details.slackness,
    }

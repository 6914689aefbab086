"""What one solve on a shard leaves to the next, whose costs and bounds may be others."""

from dataclasses import replace
from typing import cast

from dpdlp.algorithm import state
from dpdlp.algorithm.core.lp import Lp
from dpdlp.algorithm.core.run import LearntSteps
from dpdlp.algorithm.default.rebalancing import Rebalancing
from dpdlp.algorithm.solver import EarlierSolve, Solver, Task
from dpdlp.result import Status

_RUN_OFF = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)
_STEPS = {"metric", "base", "travel"}  # the points that hold the scaling and the step sizes


def next_solver(last: Solver, lp: Lp, task: Task, *, is_changed: bool, has_start: bool) -> Solver:
    """A solver in the memory of `last`, which is of no more use.

    On the same problem it goes on as if from a checkpoint. Otherwise it takes over the best point
    and the steps, unless it `has_start` of its own or they have run off along a ray. The scaling
    depends on the matrix alone, and stays as long as the method's rule for it does.
    """
    space = last.space
    is_sound = last.status not in _RUN_OFF and not has_start
    if is_sound and not is_changed and last.is_scaled and task.recipe == last.task.recipe:
        return _continued(last, lp, task)
    is_sound = is_sound and not last.judge.has_primal_ray
    earlier = _taken_over(last, task)
    points = earlier.points | ({"best": last.judge.best} if is_sound else {})
    space.recycle([vector for point in points.values() for vector in point])
    return Solver(space, lp, task, earlier._replace(points=points, uses_steps=is_sound))


def _taken_over(last: Solver, task: Task) -> EarlierSolve:
    run, norm, learnt = last.run, last.run.matrix_norm, None
    if task.recipe == last.task.recipe:
        learnt = _learnt_steps(last) if norm else last.earlier.steps
    norm = norm or last.earlier.matrix_norm
    is_scaled = norm and task.recipe.method().scaling == run.method.scaling
    if not is_scaled or last.status is Status.NUMERICAL_ERROR:
        return EarlierSolve({})
    return EarlierSolve(
        {name: run.points[name] for name in run.points.keys() & _STEPS}, norm, learnt
    )


def _learnt_steps(last: Solver) -> LearntSteps | None:
    """Where the later half of a stopped solve gained nothing, its steps may be running off too."""
    run, judge, rule = last.run, last.judge, last.run.method.weight_rule
    is_stalled = 2 * judge.best_iteration < last.budget.iterations
    if last.status in _RUN_OFF or judge.has_primal_ray or is_stalled:
        return None
    weight = run.counters.primal_weight / rule.first(run.lp)
    if isinstance(rule, Rebalancing) and rule.has_begun:
        fresh = cast(Rebalancing, last.task.recipe.method().weight_rule)
        return LearntSteps(weight, replace(fresh, has_begun=True))
    return LearntSteps(weight, None)


def _continued(last: Solver, lp: Lp, task: Task) -> Solver:
    """The same state, with its counts back at 0."""
    space = last.space
    held, saved = state.state_vectors(last), state.state_scalars(last)
    space.recycle(held.values())
    points = {name: point for name, point in last.run.points.items() if f"{name}_x" in held}
    solver = Solver(space, lp, task, EarlierSolve(points))
    solver.run.column_vectors = last.run.column_vectors
    state.restore(solver, saved | {"iterations": 0, "kkt_passes": 0}, held, lambda *_: None)
    for job in (solver.ray_search, solver.sharpener, solver.pricer):
        job.next_attempt -= last.budget.iterations
    solver.judge.best_iteration = solver.run.counters.restarts = 0
    return solver

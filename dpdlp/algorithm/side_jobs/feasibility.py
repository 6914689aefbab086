"""A side run for feasibility problems, which are far easier than optimisation."""

from collections.abc import Callable, Generator
from functools import cached_property

from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.budget import IterationBudget
from dpdlp.algorithm.core.lp import Lp, Point
from dpdlp.algorithm.core.run import Run
from dpdlp.algorithm.methods import Recipe
from dpdlp.shard.memory import Use
from dpdlp.shard.vector import Vector


class FeasibilityRun:
    """It ends near where it starts. Its memory is taken on first use."""

    def __init__(self, main: Run, recipe: Recipe, target: Target, budget: IterationBudget) -> None:
        self._main, self._recipe = main, recipe.for_side_runs()
        self._target, self._budget = target, budget

    @cached_property
    def _run(self) -> Run:
        return Run(self._main.space, self._main.lp, self._recipe.method(), Use.COLD)

    def make_feasible(
        self, lp: Lp, vector: Vector, allowed: int, test: Callable[[Vector], bool] | None = None
    ) -> Generator[None, None, bool]:
        """Replace an x or a y by a feasible one, if that is found within so many iterations.

        For an x the problem must have no costs, and for a y no bounds but zero. What passes on
        that problem must also pass any `test`.
        """
        main, run, budget, zeros = self._main, self._run, self._budget, self._main.space.zeros
        side, other_error = ("x", "dual") if vector.axis is run.shard.columns else ("y", "primal")

        def alone(vector: Vector) -> Point:
            return zeros._replace(**{side: vector})

        main.space.copy(main.base_metric, run.metric)
        run.begin(lp, self._recipe.method(), alone(vector), main.matrix_norm)
        run.counters.primal_weight = main.counters.primal_weight
        while run.counters.iterations < allowed and not budget.is_spent:
            run.counters.next_check = min(run.counters.next_check, allowed)
            check = yield from budget.run_to_check(run)
            for point, errors in check.candidates:
                found, errors = getattr(point, side), errors._replace(**{other_error: 0, "gap": 0})
                is_feasible = self._target.shortfall(main.space, lp, alone(found), errors) <= 1
                if is_feasible and (test is None or test(found)):
                    run.shard.copy(found, vector)
                    return True
            if not check.candidates[0].errors.are_finite:
                break
            run.restart_or_resume(check)
            yield from budget.spend(0)
        return False

"""A solver's state as named vectors and plain scalars, whatever its method."""

from collections.abc import Callable, Collection
from typing import Any

from dpdlp.algorithm.core.run import Restricted
from dpdlp.algorithm.saved_keys import RETIRED_KEYS, scalar_places
from dpdlp.algorithm.solver import Solver
from dpdlp.device.kernels import vectors
from dpdlp.shard.vector import Vector

_SPARE = ("trial", "middle", "products", "pull", "drift")  # written anew in every step


def state_vectors(solver: Solver) -> dict[str, Vector]:
    """Vectors in the user's order and units, so that any partition can take them up."""
    run = solver.run
    if isinstance(run.method.iteration, Restricted):
        run.method.iteration.store(run)
    return {
        f"{name}_{side}": vector
        for name, point in run.points.items()
        if name not in _SPARE
        for side, vector in point._asdict().items()
    } | {f"{name}_x": vector for name, vector in run.column_vectors.items()}


def state_scalars(solver: Solver) -> dict[str, Any]:
    return {
        "recipe": _recipe_key(solver),
        "iterations": solver.budget.iterations,
        "kkt_passes": solver.kkt_passes,
        "scalars": {key: getattr(*place) for key, place in scalar_places(solver).items()},
    }


def restore(
    solver: Solver,
    saved: dict[str, Any],
    names: Collection[str],
    load: Callable[[str, Vector], None],
) -> bool:
    """Take up a saved state, and say whether all of it could be.

    Scalars that came after it was saved keep their first values. The state of another method or
    of a later release, or from before scaling ended, gives its best point as a warm start.
    """
    run, scalars, places = solver.run, saved["scalars"], scalar_places(solver)
    is_whole = saved["recipe"] == _recipe_key(solver)
    is_whole = is_whole and scalars.keys() - RETIRED_KEYS <= places.keys()
    is_whole = is_whole and scalars.get("standing.matrix_norm", 0) > 0
    for name in names if is_whole else ("best_x", "best_y"):
        point, _, side = name.rpartition("_")
        if f"{point}_y" in names:
            load(name, getattr(run.point(point, is_cold=point != "average"), side))
        else:
            load(name, run.columns(point))
    for key in places.keys() & scalars.keys() if is_whole else ():
        setattr(*places[key], scalars[key])
    if isinstance(run.method.iteration, Restricted) and "current" in run.points:
        # The first release kept the iterate, where an epoch keeps its displacement.
        moved = run.points["displacement"] = run.points.pop("current")
        run.space.apply(vectors.combine, 1, -1, moved, run.anchor, moved)
    solver.budget.iterations = saved["iterations"]
    solver.judge.best_iteration = scalars.get("standing.best_iteration", -1)
    solver.uncounted_products = -2 * saved["kkt_passes"]
    return is_whole


def _recipe_key(solver: Solver) -> str:
    recipe = solver.task.recipe
    return repr((recipe.name, recipe.reflection, recipe.disable, recipe.online))

"""A solver's state as named vectors and plain scalars, whatever its method."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from dpdlp.algorithm.core.run import Restricted
from dpdlp.algorithm.solver import Solver
from dpdlp.device.kernels import vectors
from dpdlp.shard.vector import Vector

_SPARE = ("trial", "middle", "products")  # written anew in every step
# Constants that checkpoints of the first release hold for `auto`.
_RETIRED = {"method.iteration.step_share", "method.iteration.reflection"}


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
        "recipe": repr(tuple(solver.task.recipe)),
        "iterations": solver.pace.iterations,
        "kkt_passes": solver.kkt_passes,
        "scalars": {path: getattr(owner, name) for path, owner, name in _scalars(solver)},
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
    run, scalars, places = solver.run, saved["scalars"], list(_scalars(solver))
    is_whole = saved["recipe"] == repr(tuple(solver.task.recipe))
    is_whole = is_whole and scalars.keys() - _RETIRED <= {path for path, _, _ in places}
    is_whole = is_whole and scalars.get("standing.matrix_norm", 0) > 0
    for name in names if is_whole else ("best_x", "best_y"):
        point, _, side = name.rpartition("_")
        if f"{point}_y" in names:
            load(name, getattr(run.point(point, is_cold=point != "average"), side))
        else:
            load(name, run.columns(point))
    for path, owner, name in places if is_whole else ():
        setattr(owner, name, scalars.get(path, getattr(owner, name)))
    if isinstance(run.method.iteration, Restricted) and "current" in run.points:
        # The first release kept the iterate, where an epoch keeps its displacement.
        moved = run.points["displacement"] = run.points.pop("current")
        run.space.apply(vectors.combine, 1, -1, moved, run.anchor, moved)
    solver.pace.iterations = saved["iterations"]
    solver.standing.best_iteration = scalars.get("standing.best_iteration", -1)
    solver.standing.uncounted_products = -2 * saved["kkt_passes"]
    return is_whole


def _scalars(solver: Solver) -> Iterator[tuple[str, Any, str]]:
    """Each scalar's path, the record that holds it, and its name there."""

    def walk(path: str, record: Any) -> Iterator[tuple[str, Any, str]]:
        for field in fields(record):
            value = getattr(record, field.name)
            if is_dataclass(value):
                yield from walk(f"{path}.{field.name}", value)
            else:
                yield f"{path}.{field.name}", record, field.name

    yield from walk("standing", solver.standing)
    yield from walk("counters", solver.run.counters)
    yield from walk("method", solver.run.method)

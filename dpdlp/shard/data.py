"""A shard's costs and bounds, which may change between solves."""

from collections.abc import Callable

import numpy as np

from dpdlp.problem.changes import Change
from dpdlp.problem.source import AXIS_OF, VectorName
from dpdlp.shard.flaws import Data, Flaw, examine
from dpdlp.shard.vector import Axis, Vector


class ShardData:
    """The five vectors as the user gave them, but with the costs of a minimisation."""

    def __init__(
        self,
        columns: Axis,
        rows: Axis,
        read: Callable[[VectorName, int, int], np.ndarray],
        maximize: bool,
    ) -> None:
        self.empty_rows: dict[int, np.ndarray] = {}
        self._negated = "c" if maximize else None
        self._uncrossed: dict[Axis, Vector] = {}

        def vector(name: VectorName) -> Vector:
            axis, sign = rows if AXIS_OF[name] == "row" else columns, self._sign(name)
            return axis.data(lambda start, stop: sign * read(name, start, stop))

        self._given = {name: vector(name) for name in AXIS_OF}

    def change(self, name: VectorName, change: Change) -> None:
        """Overwrite a vector. The positions count from the rank's first."""
        vector, sign = self._given[name], self._sign(name)
        old = vector.axis.pieces(vector)
        vector.axis.data(lambda a, b: sign * change.part(a, b).applied(sign * next(old)), vector)

    def examined(self) -> tuple[Data, Flaw | None]:
        """The vectors to solve with, and their worst flaw."""
        c, lower, upper, row_lower, row_upper = self._given.values()
        return examine((c, lower, upper, row_lower, row_upper), self.empty_rows, self._uncrossed)

    def _sign(self, name: VectorName) -> float:
        return -1.0 if name == self._negated else 1.0

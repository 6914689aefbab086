"""The problem as an algorithm sees it: a minimisation, in the user's units, on one shard."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from dpdlp.device.interface import Mode
from dpdlp.device.kernel import Call, Kernel
from dpdlp.device.kernels import errors, vectors
from dpdlp.shard.memory import Use
from dpdlp.shard.restriction import Restrictor
from dpdlp.shard.shard import Shard
from dpdlp.shard.vector import Vector

_DWARFING = 1e5
_LEFTOVER = 1e-15  # a bound this small is what rounding left of a zero, and sets no scale


class Point(NamedTuple):
    """A vector on the columns and one on the rows."""

    x: Vector
    y: Vector


class Space:
    """A shard with the points that all its runs share."""

    def __init__(self, shard: Shard) -> None:
        self.shard = shard
        self.zeros = Point(shard.columns.constant(0.0), shard.rows.constant(0.0))
        self.ones = Point(shard.columns.constant(1.0), shard.rows.constant(1.0))
        self.tenant: Callable[[], Any] = lambda: None  # the run that holds the restriction, if any

    @cached_property
    def restrictor(self) -> Restrictor:
        return Restrictor(self.shard)

    def point(self, use: Use = Use.COLD, value: float = 0.0) -> Point:
        return Point(self.shard.columns.vector(use, value), self.shard.rows.vector(use, value))

    @cached_property
    def scratch(self) -> Point:
        """For a function's own use, so the next call may overwrite it."""
        return self.point()

    @cached_property
    def products(self) -> Point:
        """As `scratch`, for Aᵀy and Ax. Its versions tell whether they are still there."""
        return self.point()

    @cached_property
    def magnitudes(self) -> Point:
        """As `scratch`, for products with |A|. Only the test of a promising ray needs it."""
        return self.point()

    @cached_property
    def candidate(self) -> Point:
        """What a run's check offers. It lasts until that run or another moves on."""
        return self.point()

    def recycle(self, kept: Iterable[Vector]) -> None:
        """End a solve. The next one takes over its other vectors, and counts products from 0."""
        shared = (point for point in vars(self).values() if isinstance(point, Point))
        kept = [*kept, *(vector for point in shared for vector in point)]
        self.shard.columns.recycle(kept)
        self.shard.rows.recycle(kept)
        self.shard.forget_aty()
        self.tenant, self.shard.ports.products = lambda: None, 0

    def copy(self, source: Point, out: Point) -> None:
        self.shard.copy(source.x, out.x)
        self.shard.copy(source.y, out.y)

    def apply(self, kernel: Kernel, *arguments: Any) -> list[Call]:
        """Sweep a kernel over its scalars and both sides of some points. Return the two calls."""
        scalars, points = arguments[: kernel.scalars], arguments[kernel.scalars :]
        calls = [Call(kernel, scalars + side) for side in zip(*points, strict=True)]
        self.shard.sweep(calls[:1], calls[1:])
        return calls


class Size(NamedTuple):
    """Of the costs or of some bounds: the norm, the scaled norm, and the typical entry.

    The modest norm leaves out wide entries. So does the scaled one, which steers the steps, if they
    dwarf all the others. `floor` is the nonzeros' geometric mean capped at 1, or 0 without any.
    """

    norm: float = 0.0
    modest_norm: float = 0.0
    scaled_norm: float = 0.0
    floor: float = 0.0
    is_dwarfed: bool = False

    @classmethod
    def of(cls, sums: Any, pinned_logarithms: float = 0, pins: float = 0) -> "Size":
        norm, scaled_norm, modest, scaled_modest = map(math.sqrt, sums[:4])
        logarithms, count = sums.logarithms - pinned_logarithms, sums.nonzeros - pins
        floor = math.exp(min(logarithms / count, 0)) if count else 0.0
        is_dwarfed = modest > _LEFTOVER and _DWARFING * scaled_modest < scaled_norm < math.inf
        return cls(norm, modest, scaled_modest if is_dwarfed else scaled_norm, floor, is_dwarfed)

    def inflation(self, unit: float) -> float:
        """By how much the entries that dwarf the others make a relative error look smaller."""
        return (unit + self.norm) / (unit + self.modest_norm) if self.is_dwarfed else 1.0


_NO_SIZE = Size()


@dataclass(frozen=True)
class Lp:
    """min cᵀx + offset with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper."""

    c: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    offset: float = 0.0
    b_size: Size = _NO_SIZE
    c_size: Size = _NO_SIZE
    x_size: Size = _NO_SIZE  # of the columns' bounds, whose scaled norm means nothing

    @property
    def columns(self) -> tuple[Vector, Vector, Vector]:
        return self.c, self.lower, self.upper

    @property
    def rows(self) -> tuple[Vector, Vector]:
        return self.row_lower, self.row_upper

    @property
    def bounds(self) -> tuple[Vector, Vector, Vector, Vector]:
        return self.lower, self.upper, self.row_lower, self.row_upper

    @property
    def cost_unit(self) -> float:
        """What stands for the papers' 1 in 1 + ‖c‖. Costs that are all small bring their own."""
        return min(self.c_size.modest_norm or 1.0, 1.0)

    @property
    def bound_unit(self) -> float:
        """The same for 1 + ‖b‖, from the bounds of rows and columns together."""
        norm = math.hypot(self.b_size.modest_norm, self.x_size.modest_norm)
        return norm if _LEFTOVER < norm < 1 else 1.0

    @property
    def objective_unit(self) -> float:
        return self.cost_unit * self.bound_unit if self.c_size.norm else 1.0

    @property
    def cost_floor(self) -> float:
        return self.c_size.floor or 1.0

    @property
    def bound_floor(self) -> float:
        """The typical right-hand side, unless the columns' bounds are all smaller."""
        typical = min(self.b_size.floor or self.x_size.floor or 1.0, self.bound_unit)
        columns = self.x_size.modest_norm
        return min(typical, columns) if columns > _LEFTOVER else typical

    @property
    def primal_scale(self) -> float:
        """The length of x that the scaled data suggest."""
        return self.bound_unit + self.b_size.scaled_norm

    @property
    def dual_scale(self) -> float:
        return self.cost_unit + self.c_size.scaled_norm

    @property
    def unit_weight(self) -> float:
        """The primal weight that is 1 once the costs and the bounds are divided by their scales."""
        return self.dual_scale / self.primal_scale

    def most_violation(self, tol: float) -> float:
        """The norm of the rows' violations that the safe test allows."""
        return tol * (self.bound_unit + self.b_size.norm)

    def measured(self, shard: Shard, metric: Point) -> "Lp":
        """The same problem, with its sizes under this scaling."""
        costs = errors.magnitudes(0, errors.WIDE, metric.x, self.c, self.c)
        columns = errors.magnitudes(_LEFTOVER, math.inf, metric.x, self.lower, self.upper)
        rows = errors.magnitudes(_LEFTOVER, math.inf, metric.y, *self.rows)
        shard.sweep([costs, columns], [rows])
        c_sums, x_sums, b_sums = shard.reduce(costs, columns, rows)
        x_pins, b_pins = self._small_pins(shard)
        c_size = Size.of(c_sums)
        x_size, b_size = Size.of(x_sums, *x_pins), Size.of(b_sums, *b_pins)
        return replace(self, b_size=b_size, c_size=c_size, x_size=x_size)

    def _small_pins(self, shard: Shard) -> list[Any]:
        """A variable that is held at the noise of an earlier answer tells nothing of the scale."""
        ones = shard.columns.constant(1.0)
        columns = errors.small_pins(_LEFTOVER, ones, self.lower, self.upper)
        rows = errors.small_pins(_LEFTOVER, shard.rows.constant(1.0), *self.rows)
        shard.sweep([columns], [rows])
        pins = shard.reduce(columns, rows)
        if pins[1].count:  # only then are the rows' lengths worth a product
            rows = errors.small_pins(_LEFTOVER, shard.ax, *self.rows)
            shard.sweep([vectors.copy(ones, shard.x_in)], [rows], Mode.PATTERN)
            pins[1:] = shard.reduce(rows)
        return pins

    def without_costs(self, space: Space) -> "Lp":
        """The problem of finding a feasible point."""
        return replace(self, c=space.zeros.x, offset=0.0, c_size=_NO_SIZE)

    def homogeneous(self, space: Space) -> "Lp":
        """The problem of finding a feasible dual point: all finite bounds are zero."""
        lows, highs = space.point(), space.point()
        cone = Lp(self.c, lows.x, highs.x, lows.y, highs.y, c_size=self.c_size)
        self.homogenise(space.shard, cone)
        return cone

    def homogenise(self, shard: Shard, out: "Lp") -> None:
        """Overwrite the bounds of `out` with these, each finite one moved to zero."""
        calls = [vectors.homogenise(*pair) for pair in zip(self.bounds, out.bounds, strict=True)]
        shard.sweep(calls[:2], calls[2:])

    def moved(self, space: Space, offsets: Vector) -> "Lp":
        """The same problem, with each row's bounds moved by its offset."""
        low, high = space.shard.rows.vector(), space.shard.rows.vector()
        pairs = zip(self.rows, (low, high), strict=True)
        space.shard.sweep(rows=[vectors.combine(1, 1, old, offsets, new) for old, new in pairs])
        return replace(self, row_lower=low, row_upper=high)

    def project(self, shard: Shard, source: Point, out: Point) -> None:
        """Bring x within its bounds, and y to the signs that it may have."""
        shard.sweep(
            [vectors.project_primal(self.lower, self.upper, source.x, out.x)],
            [vectors.project_dual(*self.rows, source.y, out.y)],
        )

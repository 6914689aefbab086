"""One method at work on one problem."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import Errors
from dpdlp.algorithm.core.scaling import Scaling
from dpdlp.shard.memory import Use
from dpdlp.shard.vector import Vector

# Restarts wait for checks, so checks are frequent while restarts are.
FIRST_INTERVAL = 20
CHECKS_SO_FAR = 16
# Learnt steps need not be chosen anew every 20 iterations, so their run counts from here. After
# small changes to real LPs' costs, 300 to 500 is a tenth faster than 0, and 2,000 is slower.
_HEAD_START = 300


class Candidate(NamedTuple):
    point: Point
    errors: Errors


class Check(NamedTuple):
    """What a check finds. A restart would go to the first candidate."""

    candidates: list[Candidate]
    merit: float
    primal_distance: float  # of the first candidate from the anchor, in scaled units
    dual_distance: float
    directions: Iterable[tuple[Point, Point]]  # heads and tails that may be rays
    must_restart: bool | None = None  # where that is not for the restart rule to say
    is_provisional: bool = False  # whether the method knows the candidate to be still far off
    suspects_ray: bool = False  # whether a search for rays should not wait its turn


@dataclass
class Counters:
    """A run's scalars. `inner` counts iterations since the anchor was set."""

    step_size: float = 1.0
    primal_weight: float = 1.0
    iterations: int = 0
    inner: int = 0
    restarts: int = 0
    next_check: int = 0
    first_merit: float = 0.0  # at the anchor
    primal_travel: float = 0.0  # these two are the last epoch's means, where steps follow them
    dual_travel: float = 0.0

    @property
    def primal_step(self) -> float:
        return self.step_size / self.primal_weight

    @property
    def dual_step(self) -> float:
        return self.step_size * self.primal_weight

    def count(self, iterations: int) -> None:
        self.iterations += iterations
        self.inner += iterations


class Iteration(Protocol):
    """A method's step. Like the rules, it is a dataclass of scalars; its vectors are the run's."""

    def begin(self, run: "Run", matrix_norm: float) -> None:
        """Set the first step size, given a bound on the scaled matrix's norm."""
        ...

    def advance(self, run: "Run", count: int) -> None:
        """Take `count` steps, or fewer if that brings the next check forward."""
        ...

    def check(self, run: "Run") -> Check:
        """Take one more step and look at the result. `resume` or `restart` follows."""
        ...

    def resume(self, run: "Run") -> None: ...

    def restart(self, run: "Run", check: Check) -> None:
        """Go on from the anchor, which has just moved, as has the primal weight."""
        ...


@runtime_checkable
class Restricted(Protocol):
    """An iteration that works on a restriction of the shard, and has no point "current"."""

    def store(self, run: "Run") -> None:
        """Make the run's points hold the whole state."""
        ...

    def leave(self, run: "Run") -> None:
        """Store, and give up the restriction, which another run is about to take."""
        ...


@runtime_checkable
class Implicit(Protocol):
    """An iteration whose every step, the check's too, needs an inner solve of any length."""

    def prepare(self, run: "Run") -> Iterator[None]:
        """Do the next step's work, with a `yield` after each pass.

        The state must not change before the last one, so that a resumed solve can do it again.
        """
        ...


class RestartRule(Protocol):
    def is_due(self, counters: Counters, merit: float, is_forced: bool) -> bool: ...


class WeightRule(Protocol):
    def first(self, lp: Lp) -> float: ...

    def next(self, run: "Run", check: Check) -> float: ...


@dataclass
class Method:
    """A step, a restart rule and a weight rule, and how the problem is scaled for them."""

    iteration: Iteration
    restart_rule: RestartRule
    weight_rule: WeightRule
    scaling: Scaling | None
    check_interval: int  # the longest


class LearntSteps(NamedTuple):
    """The steps that an earlier run ended with."""

    weight: float  # the primal weight, over the first one
    rule: WeightRule | None  # to go on with, where it has given each coordinate its own step


class Run:
    """A method's whole state: `counters`, the scalars of `method`, and the named `points`."""

    def __init__(
        self,
        space: Space,
        lp: Lp,
        method: Method,
        use: Use = Use.HOT,
        points: dict[str, Point] | None = None,
    ) -> None:
        self.space, self.shard, self.lp, self.method = space, space.shard, lp, method
        self.counters = Counters()
        self.points = dict(points or {})
        self.column_vectors: dict[str, Vector] = {}
        self.matrix_norm = 0.0  # a bound under the first scaling, once the run has begun
        self.tolerance = 0.0  # how near to the solution a point need be, where that is known
        self._has_current = not isinstance(method.iteration, Restricted)
        self._use = use if self._has_current else Use.COLD
        self.metric = self.point("metric", value=1.0)
        if self._has_current:
            self.point("current")
        self.anchor = self.point("anchor")

    @property
    def current(self) -> Point:
        return self.points["current"]

    @property
    def base_metric(self) -> Point:
        """The first scaling, which a rule that changes `metric` keeps as the point "base"."""
        return self.points.get("base", self.metric)

    def point(self, name: str, *, is_cold: bool = False, value: float = 0.0) -> Point:
        """The state's point of this name, made on first use."""
        if name not in self.points:
            self.points[name] = self.space.point(Use.COLD if is_cold else self._use, value)
        return self.points[name]

    def columns(self, name: str) -> Vector:
        """The state's vector of this name on the columns alone, made on first use."""
        if name not in self.column_vectors:
            self.column_vectors[name] = self.shard.columns.vector()
        return self.column_vectors[name]

    def take_restriction(self) -> None:
        """A space has the memory for one restriction, so the run that last used it leaves."""
        last, self.space.tenant = self.space.tenant(), weakref.ref(self)
        if last is not None and last is not self:
            last.method.iteration.leave(last)

    def swap(self, first: str, second: str) -> None:
        self.points[first], self.points[second] = self.points[second], self.points[first]

    def begin(
        self,
        lp: Lp,
        method: Method,
        start: Point,
        matrix_norm: float,
        learnt: LearntSteps | None = None,
    ) -> None:
        """Start afresh: under the first scaling, or with the steps that an earlier run learnt."""
        self.lp, self.method, self.matrix_norm = lp, method, matrix_norm
        self.counters = Counters(primal_weight=method.weight_rule.first(lp))
        if learnt:
            self.counters.primal_weight *= learnt.weight
        if learnt and learnt.rule:
            method.weight_rule, self.counters.iterations = learnt.rule, _HEAD_START
        else:
            self.space.copy(self.base_metric, self.metric)
        lp.project(self.shard, start, self.anchor)
        self._return_to_anchor()
        method.iteration.begin(self, matrix_norm)
        self._schedule_check()

    def restart_or_resume(self, check: Check) -> None:
        """Restart or go on. A check that a limit brought forward changes nothing."""
        counters, method = self.counters, self.method
        is_scheduled = counters.iterations == counters.next_check
        if is_scheduled and self._is_restart_due(check):
            counters.primal_weight = method.weight_rule.next(self, check)
            self.space.copy(check.candidates[0].point, self.anchor)
            self._return_to_anchor()
            counters.inner = 0
            counters.restarts += 1
            method.iteration.restart(self, check)
        else:
            method.iteration.resume(self)
        if is_scheduled:
            self._schedule_check()

    def _is_restart_due(self, check: Check) -> bool:
        if check.must_restart is False:
            return False
        return self.method.restart_rule.is_due(self.counters, check.merit, bool(check.must_restart))

    def _return_to_anchor(self) -> None:
        if self._has_current:
            self.space.copy(self.anchor, self.current)

    def _schedule_check(self) -> None:
        counters = self.counters
        interval = min(
            max(FIRST_INTERVAL, counters.iterations // CHECKS_SO_FAR), self.method.check_interval
        )
        counters.next_check = counters.iterations + interval

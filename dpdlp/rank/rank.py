"""One rank of a solve: the calls that the driver makes on it, wherever it lives."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dpdlp.algorithm import state
from dpdlp.algorithm.checks.claims import claim_errors
from dpdlp.algorithm.checks.termination import Target
from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.residuals import Errors
from dpdlp.algorithm.resolving import next_solver
from dpdlp.algorithm.solver import Solver, Task
from dpdlp.collective.interface import Collective, LinkError
from dpdlp.device.interface import Device
from dpdlp.errors import Error
from dpdlp.io.solution.state_files import StateWriter
from dpdlp.io.solution.vectors import Vectors, VectorWriter, Written
from dpdlp.problem.changes import Change
from dpdlp.problem.source import VectorName
from dpdlp.rank.clock import RoundClock, RoundPlan
from dpdlp.rank.devices import link_devices, open_device
from dpdlp.rank.host import Host
from dpdlp.result import Progress, Status
from dpdlp.shard.flaws import Flaw
from dpdlp.shard.load import load_shard
from dpdlp.shard.partition import Partition
from dpdlp.shard.share import Share
from dpdlp.shard.vector import Vector
from dpdlp.support.process import release_free_memory


class Layout(NamedTuple):
    """What every rank is told before it loads."""

    partition: Partition
    maximize: bool
    offset: float
    device: str
    threads: int | None
    memory_limit: int | None


class Round(NamedTuple):
    """What a round did. All ranks say the same, but for `streamed_bytes`."""

    records: list[Progress]
    iterations: int
    kkt_passes: int
    status: Status | None
    is_scaled: bool
    is_checked: bool
    has_primal_ray: bool
    streamed_bytes: int
    seconds: float
    is_leaving: bool  # whether a rank's worker is closing, and waits only for a checkpoint


class Rank:
    """The driver calls `load`, then `start` and `advance`, then `finish` and `deliver`.

    A rank that keeps its shard may then `update` and `start` again.
    """

    def __init__(self, collective: Collective, host: Host) -> None:
        self.collective, self.host = collective, host
        self.is_aborted = False
        self.clock: RoundClock | None = None  # from `start` to `deliver`
        self._device: Device | None = None
        self._space: Space | None = None
        self._outputs: dict[str, Vector] = {}

    @property
    def space(self) -> Space:
        if self._space is None:
            raise LinkError(f"rank {self.collective.rank} no longer has its shard")
        return self._space

    @property
    def solver(self) -> Solver:
        return self._solver

    @property
    def device(self) -> Device:
        if self._device is None:
            raise LinkError(f"rank {self.collective.rank} has no device")
        return self._device

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(rank, *arguments)`, for work other than a solve's."""
        return function(self, *arguments)

    def take(self, device: Device) -> Device:
        """Own a device, and make the links carry its arrays."""
        self._device = device
        self.collective = link_devices(device, self.collective, self.host.patience)
        self.poll()  # an abort may have reached only the old links
        return device

    def load(self, layout: Layout, share: Share) -> tuple[Flaw | None, int]:
        """Build the shard. Return its worst flaw, and the number of threads in use."""
        host = self.host.within(layout.threads, layout.memory_limit)
        device = self.take(open_device(layout.device, host, layout.partition, self.collective.rank))
        loaded = load_shard(
            share,
            layout.partition,
            device,
            self.collective,
            maximize=layout.maximize,
            allowance=host.allowance,
        )
        self._sign = -1.0 if layout.maximize else 1.0
        self._space, self._streamed_bytes = Space(loaded.shard), loaded.streamed_bytes
        self._lp = Lp(*loaded.vectors, self._sign * layout.offset)
        self._data, self._is_changed = loaded.data, False
        return self._in_own_units(loaded.flaw), device.threads

    def update(self, name: VectorName, change: Change) -> Flaw | None:
        """Change this rank's part of the costs or of a bound. Return the shard's worst flaw."""
        self._data.change(name, change)
        data, flaw = self._data.examined()
        self._lp, self._is_changed = Lp(*data, self._lp.offset), True
        return self._in_own_units(flaw)

    def start(self, task: Task, saved: Vectors | None, warm_start: Vectors | None) -> bool:
        """Begin from a checkpoint, a warm start or the last solve. Say if the first was whole."""
        last = vars(self).get("_solver")
        if last and saved is None:
            has_start = warm_start is not None
            solver = next_solver(
                last, self._lp, task, is_changed=self._is_changed, has_start=has_start
            )
        else:
            self.space.recycle(())
            solver = Solver(self.space, self._lp, task)
        self._solver: Solver = solver
        self._is_changed = False
        if last:
            last.close()
        self.clock = RoundClock(solver, self.collective)
        if saved is not None:
            return state.restore(
                solver, saved.attributes, saved.sizes, lambda name, v: _fill(v, saved, name)
            )
        if warm_start is not None:
            self._take_point(warm_start, solver.judge.best)
        return False

    def advance(self, plan: RoundPlan) -> Round:
        space, solver, clock = self.space, self._solver, self.clock
        assert clock is not None
        records = clock.run(plan)
        return Round(
            records if space.shard.collective.rank == 0 else [],
            solver.budget.iterations,
            solver.kkt_passes,
            solver.status,
            solver.is_scaled,
            solver.is_checked,
            solver.judge.has_primal_ray,
            self._streamed_bytes(),
            clock.seconds,
            clock.is_anyone_leaving,
        )

    def describe_state(self) -> dict[str, Any]:
        """A checkpoint's scalars."""
        return state.state_scalars(self._solver)

    def save_state(self, writer: StateWriter) -> dict[str, int] | Error:
        """Write this rank's part of a checkpoint. A failure is returned, and the rank lives on."""
        named = state.state_vectors(self._solver)
        try:
            return writer.write(
                self.collective.rank, {n: v.axis.pieces(v) for n, v in named.items()}
            )
        except Error as error:
            return type(error)(*error.args)  # without the frames, which hold the shard

    def finish(self, ray: str | None) -> Errors:
        """Judge the best point, and make it ready to deliver, with the ray of this name."""
        solver = self._solver
        errors, self._outputs = solver.judge.answer(solver.lp, self._sign)
        if ray:
            self._outputs[ray] = solver.ray().x if ray == "primal_ray" else solver.ray().y
        return errors

    def finish_with_flaw(self, flaw: Flaw) -> None:
        """Make an impossible empty row's ray ready to deliver. Crossed bounds have none."""
        rows, self._outputs = self.space.shard.rows, {}
        if not flaw.sign:
            return
        self._outputs = {"dual_ray": self.space.scratch.y}
        position = flaw.position - rows.own.start
        rows.fill(
            self._outputs["dual_ray"],
            lambda start, stop: np.where(np.arange(start, stop) == position, flaw.sign, 0.0),
        )

    def deliver(self, writer: VectorWriter | None, keeps_shard: bool = False) -> Any:
        """Write this rank's slices of the result, or else return them.

        A failure to write is returned, and the slices are kept for another try.
        """
        self.clock = None
        if not keeps_shard:
            self._forget()
        if writer is not None:
            try:
                return _write(self._outputs, writer)
            except Error as error:
                return type(error)(*error.args)
        outputs, self._outputs = self._outputs, {}
        return {name: vector.axis.gather(vector) for name, vector in outputs.items()}

    def verify(self, name: str, target: Target, claim: Vectors) -> dict[str, float]:
        """The errors of the claim's ray of this name, or of its x and y."""
        point = self.space.point()
        if name == "point":
            self._take_point(claim, point)
        else:
            _fill(point.x if name == "primal_ray" else point.y, claim, name)
        return claim_errors(self.space, self._lp, name, point, target)

    def abort(self) -> None:
        """End whatever call is under way. Safe from any thread."""
        self.is_aborted = True
        self.collective.abort()
        if space := self._space:
            space.shard.cancel()

    def poll(self) -> None:
        if self.is_aborted:
            raise LinkError("the solve was cancelled")

    def close(self) -> None:
        self._outputs = {}
        self._forget()
        self.collective.close()
        if self._device:
            self._device.close()

    def _forget(self) -> None:
        """Free the shard now, rather than when the garbage collector next runs."""
        if solver := vars(self).pop("_solver", None):
            solver.close()
        del solver
        vars(self).pop("_lp", None)
        vars(self).pop("_data", None)
        if self._space:
            self._space.shard.columns.forget()
            self._space.shard.rows.forget()
        self._space = self.clock = None
        release_free_memory()

    def _in_own_units(self, flaw: Flaw | None) -> Flaw | None:
        """Where all the bounds are small, so is the flaw that the tolerance excuses."""
        shard = self.space.shard
        if not shard.all_gather([flaw is not None]).any():
            return None
        unit = self._lp.measured(shard, self.space.ones).bound_unit
        return flaw and flaw._replace(room=flaw.room / unit)

    def _take_point(self, given: Vectors, point: Point) -> None:
        if "x" in given.sizes:
            _fill(point.x, given, "x")
        if "y" in given.sizes:
            _fill(point.y, given, "y", self._sign)


def _fill(vector: Vector, given: Vectors, name: str, sign: float = 1.0) -> None:
    first = vector.axis.own.start
    vector.axis.fill(vector, lambda a, b: sign * given.read(name, first + a, first + b))


def _write(named: Mapping[str, Vector], writer: VectorWriter) -> list[Written]:
    return [
        part
        for name, vector in named.items()
        for part in writer.write(name, vector.axis.own.start, vector.axis.pieces(vector))
    ]

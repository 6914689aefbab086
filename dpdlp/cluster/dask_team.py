"""Ranks on Dask workers, each call one request to the scheduler's relay."""

import concurrent.futures
import contextlib
import math
import secrets
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from distributed import Client, Future, LocalCluster, Lock, secede
from distributed.protocol import pickle

from dpdlp.cluster import asking, relay, worker
from dpdlp.cluster.membership import chosen_workers
from dpdlp.control.config import patience, ports
from dpdlp.control.options import Options
from dpdlp.control.stop import Stop
from dpdlp.errors import ClusterError, InputError, WorkerLost
from dpdlp.problem.source import Source
from dpdlp.rank.devices import choose_device, probe_rank
from dpdlp.shard.memory import full_size
from dpdlp.support.log import announce_compiling, report_stage

T = TypeVar("T")

_LOCK_SECONDS = 0.5
_LOOK_SECONDS = 2.0  # between looks at the team during a call, so an ordinary round has none
_CLOSING_SECONDS = 5.0
_SHARED_MEMORY = 0.1  # a solve that needs less of a worker's memory may run beside others


def open_team(
    client: Any, source: Source, options: Options, stop: Stop, losses: Sequence[WorkerLost]
) -> tuple["DaskTeam", str]:
    """Linked ranks on the workers that suit this problem, and the kind of their device."""
    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client or None, not {type(client).__name__}"
        )
    if client.asynchronous:
        raise InputError("solve blocks, so it needs a Client that is not asynchronous")
    workers: dict[str, Any] = {}
    gpu_memory = math.inf if options.device == "gpu" else None
    with contextlib.ExitStack() as on_failure:
        for _ in range(2):  # only ranks can tell what GPUs there are, which may change the choice
            with chosen_workers(client, source, options, stop, losses, gpu_memory) as chosen:
                if chosen.keys() == workers.keys():
                    break
                on_failure.close()
                workers, team = chosen, DaskTeam(client, list(chosen), stop)
                on_failure.callback(team.close)
                has_driver = team.link()
            probe_all = cache(partial(team.call, "apply", probe_rank))
            if (device := choose_device(options.device, has_driver, probe_all)) == "cpu":
                break
            gpu_memory = min(gpu.memory for gpu in probe_all())
        share = full_size(source.rows, source.columns, source.nonzeros) / len(workers)
        limits = [options.memory_limit, *(record["memory_limit"] for record in workers.values())]
        if device == "gpu" or any(share > _SHARED_MEMORY * limit for limit in limits if limit):
            team.take_turn()
        on_failure.pop_all()
    return team, device


class DaskTeam:
    """Every wait here ends when a worker or the scheduler is lost, or the solve is abandoned."""

    is_remote = True

    def __init__(self, client: Client, addresses: list[str], stop: Stop) -> None:
        self.size = len(addresses)
        self._client, self._addresses, self._stop = client, addresses, stop
        self._name, self._patience = secrets.token_hex(6), patience()
        self._calls, self._method = 0, ""
        self._leases: list[Future] = []
        self._locks: list[Lock] = []
        self._look: concurrent.futures.Future | None = None
        self._looked_at = time.monotonic()
        self._suspect: tuple[str, float] | None = None
        self._is_interrupted = self._takes_turns = self._has_compiled = False

    @property
    def is_broken(self) -> bool:
        return bool(self._method)

    def take_turn(self) -> None:
        """Wait until no other large solve uses these workers' memory or GPUs.

        The locks are leases, so a driver that is killed does not hold them for ever, and they are
        taken in one order, so two solves cannot each hold what the other needs.
        """
        self._takes_turns = True
        for address in sorted(self._addresses):
            lock = Lock(
                f"dpdlp-{address}", scheduler_rpc=self._client.scheduler, loop=self._client.loop
            )
            while not self._watch(partial(lock.acquire, timeout=_LOCK_SECONDS)):
                report_stage("waiting for another solve")
            self._locks.append(lock)

    def rest(self, seconds: float = _CLOSING_SECONDS) -> None:
        locks, self._locks = self._locks, []
        concurrent.futures.wait([asking.in_background(lock.release) for lock in locks], seconds)

    def resume(self, stop: Stop) -> None:
        self._stop = stop
        self._forget_look()
        if self._takes_turns:
            self.take_turn()

    def link(self) -> dict[str, bool]:
        """Seat a rank on each worker, and connect them. Say which workers have a CUDA driver."""
        _install_relay(self._client)
        # If this is itself a task, its slot may be the one that a rank needs.
        with contextlib.suppress(AttributeError, KeyError, ValueError):
            secede()
        self._leases = [self._lease(rank) for rank in range(self.size)]
        opened = self.call("open", self.size, secrets.token_hex(16), self._patience, ports())
        listening, has_driver = zip(*opened, strict=True)
        if self.size > 1:
            self.call("connect", list(listening))
        places = (f"the worker at {address}" for address in self._addresses)
        return dict(zip(places, has_driver, strict=True))

    def call(self, method: str, *arguments: Any, each: Sequence[Any] | None = None) -> list[Any]:
        self._calls, self._method, self._is_interrupted = self._calls + 1, method, False
        own = [part.key if isinstance(part, Future) else pickle.dumps(part) for part in each or ()]
        self._looked_at = time.monotonic()
        asked = self._request(
            "dpdlp_call",
            number=self._calls,
            call=pickle.dumps((method, arguments)),
            each=own or [None] * self.size,
            patience=self._patience,
        )
        answers = asking.outcome(self._client, asked, self._while_waiting)
        self._forget_look()
        if not all(answer and answer["kind"] == "done" for answer in answers):
            raise self._explanation(answers)
        self._method = ""
        if any(answer.get("has_compiled") for answer in answers):
            self._announce_compiling()
        return [answer["value"] for answer in answers]

    def send(self, rank: int, value: Any) -> Future:
        address = self._addresses[rank]
        # Any other worker may be behind a tunnel, even at a loopback address.
        is_near = isinstance(self._client.cluster, LocalCluster)
        settings: Any = {"direct": True} if is_near else {}
        return self._watch(
            lambda: self._client.scatter([value], workers=[address], hash=False, **settings)[0]
        )

    def submit(self, functions: Sequence[Callable[[Any], Any]], inputs: list[Any]) -> list[Future]:
        """On each rank's worker, its function of a future, or of an array that any may compute."""

        def submit_all() -> list[Future]:
            futures = inputs if isinstance(inputs[0], Future) else self._client.compute(inputs)
            keys = (f"dpdlp-part-{secrets.token_hex(8)}" for _ in inputs)
            return [
                self._client.submit(function, future, key=next(keys), workers=[address])
                for function, future, address in zip(
                    functions, futures, self._addresses, strict=True
                )
            ]

        return self._watch(submit_all)

    def gather(self, futures: list[Future], label: str) -> list[Any]:
        """The small results of `submit`. A task that fails is the fault of the user's `label`."""

        def results() -> list[Any]:
            try:
                return list(self._client.gather(futures, direct=False))
            except (Exception, concurrent.futures.CancelledError) as error:
                raise InputError(f"{label} could not be computed: {error!r}") from error

        try:
            return self._watch(results)
        finally:
            for future in futures:
                future.release()

    def close(self) -> None:
        """A rank would see its lease end within a second. The word frees it at once."""
        self._forget_look()
        seconds = _LOCK_SECONDS if self._method else _CLOSING_SECONDS  # after a call that failed
        deadline = time.monotonic() + _CLOSING_SECONDS
        for lease in self._leases:
            lease.release()
        if self._leases:
            with contextlib.suppress(Exception):
                told = self._request("dpdlp_tell", word="close", seconds=seconds)
                concurrent.futures.wait([told], _CLOSING_SECONDS)
                told.cancel()
        self.rest(max(deadline - time.monotonic(), _LOCK_SECONDS))

    def _lease(self, rank: int) -> Future:
        def hold_rank(name: str, rank: int) -> None:
            # Local, and so sent by value: a worker that lacks dpdlp fails the task, and lives.
            from dpdlp.cluster.worker import hold_rank

            hold_rank(name, rank)

        submit = partial(
            self._client.submit,
            hold_rank,
            self._name,
            rank,
            key=worker.lease_key(self._name, rank),
            workers=[self._addresses[rank]],
            allow_other_workers=False,
            priority=1 << 30,  # ranks wait for each other, so none should wait in a queue
        )
        return self._watch(submit)

    def _request(self, operation: str, **message: Any) -> concurrent.futures.Future:
        team = {"name": self._name, "addresses": self._addresses}
        return asking.request(self._client, operation, **team | message)

    def _watch(self, action: Callable[[], T]) -> T:
        """The outcome of a blocking call on the client, unless a worker is lost first."""
        try:
            return asking.outcome(self._client, asking.in_background(action), self._while_waiting)
        except OSError as error:
            raise WorkerLost(f"a worker could not be reached: {error}") from None

    def _explanation(self, answers: Sequence[relay.Answer | None]) -> BaseException:
        """The error that explains the other ranks' errors."""
        failed = {
            address: answer
            for address, answer in zip(self._addresses, answers, strict=True)
            if answer and answer["kind"] != "done"
        }
        order = ["error", "paused", "gone", "link"]
        address = min(failed, key=lambda address: order.index(failed[address]["kind"]))
        answer = failed[address]
        if answer["kind"] == "gone":
            return WorkerLost(f"the worker at {address} is gone")
        if answer["kind"] == "paused":
            return ClusterError(
                f"the worker at {address} has been paused for lack of memory for "
                f"{self._patience / 5:g} s; free some, or lower memory_limit"
            )
        error = pickle.loads(answer["value"])
        if isinstance(error, WorkerLost):  # its next heartbeat will say whether it is fit
            error.silent = address, answer.get("last_seen", 0.0)
        if answer["kind"] == "error":
            return error
        apart = [
            (address, self._addresses[peer])
            for address, answer in failed.items()
            for peer in pickle.loads(answer["value"]).unreachable
        ]
        if not apart:
            return WorkerLost(str(error))
        return WorkerLost(
            f"the worker at {apart[0][0]} cannot reach the one at {apart[0][1]} (behind a "
            "firewall, name its open ports in Dask's setting dpdlp.ports)",
            apart=apart,
        )

    def _while_waiting(self) -> None:
        """Do what must not wait for the end of a long call."""
        self._stop.poll()
        if self._method == "open":
            self._check_leases()
        if self._method == "advance" and self._stop.is_requested and not self._is_interrupted:
            self._is_interrupted = True
            first = self._addresses[:1]
            self._request("dpdlp_tell", addresses=first, word="interrupt", seconds=_CLOSING_SECONDS)
        if self._look is None:
            if time.monotonic() - self._looked_at > _LOOK_SECONDS:
                self._looked_at = time.monotonic()
                self._look = self._request("dpdlp_look", patience=self._patience)
        elif not self._look.done():
            asking.check_silence(self._looked_at)
        else:
            seen = asking.outcome(self._client, self._look, lambda: None)
            self._forget_look()
            self._diagnose(**seen)

    def _forget_look(self) -> None:
        if self._look:
            self._look.cancel()
        self._look, self._looked_at = None, time.monotonic()

    def _diagnose(self, gone: Any, stuck: Any, quietest: Any, silence: float, report: Any) -> None:
        if gone:
            raise WorkerLost(f"the worker at {gone[0]} is gone")
        if stuck:
            raise WorkerLost(f"the worker at {stuck[0]} is stuck in a call that was told to end")
        is_overdue = self._method == "advance" and self._stop.status
        if silence > self._patience / (10 if is_overdue else 1):
            # Twice, as a scheduler that has stalled may answer before it reads the heartbeats.
            if self._suspect == (suspect := (quietest[0], quietest[1])):
                raise WorkerLost(f"the worker at {suspect[0]} has stopped answering", suspect)
            self._suspect = suspect
        if is_compiling := report and report[0] == worker.COMPILING:
            self._announce_compiling()
        if is_compiling or (report and self._method != "advance"):
            report_stage(*report)
        elif self._method == "open":
            report_stage("starting on the workers")

    def _announce_compiling(self) -> None:
        if not self._has_compiled:
            self._has_compiled = True
            announce_compiling("on the workers")

    def _check_leases(self) -> None:
        for address, lease in zip(self._addresses, self._leases, strict=True):
            if lease.status == "error":
                error = lease.exception()
                if type(error).__name__ != "KilledWorker":
                    raise ClusterError(
                        f"the worker at {address} could not run dpdlp's task: {error!r}; every "
                        "worker needs the same version of dpdlp as this process"
                    ) from error
            if lease.done():
                raise WorkerLost(f"the task {lease.key} was lost")


def _install_relay(client: Client) -> None:
    where = f"the Dask scheduler at {client.scheduler.address}" if client.scheduler else ""
    try:
        asking.ask(client, "run_function", function=pickle.dumps(relay.install))
    except (ImportError, AttributeError) as error:
        raise ClusterError(
            f"{where} cannot import dpdlp ({error}); install the same version there as here"
        ) from None
    except ValueError as error:  # Dask's setting blocked-handlers
        raise ClusterError(f"{where} does not let dpdlp run on it: {error}") from None

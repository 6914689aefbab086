"""How a solve pauses between rounds, without the pauses changing what it computes."""

import math
from collections.abc import Generator, Iterator

from dpdlp.algorithm.core.run import Check, Implicit, Run


class IterationBudget:
    """Counts the iterations of all of a solve's runs against its limit and the round's length.

    Solves are generators, and a `yield` ends a round. The state is whole at each one.
    """

    def __init__(self, limit: int | None) -> None:
        self.iterations = 0
        self.limit = math.inf if limit is None else limit
        self._length = self._left = 0

    @property
    def is_spent(self) -> bool:
        return self.iterations >= self.limit

    def start_round(self, length: int) -> None:
        self._length = self._left = length

    def end_round(self) -> None:
        self._left = 0

    def spend(self, passes: int) -> Iterator[None]:
        """Count work that is not iterations, and pause if the round is over."""
        self._left -= passes
        if self._left <= 0:
            yield

    def run_to_check(self, run: Run) -> Generator[None, None, Check]:
        """Iterate up to the run's next check, or to the limit.

        A round ends before a check only where that is over a round away, or steps are implicit.
        """
        counters, iteration = run.counters, run.method.iteration
        while (count := self._steps_to(counters.next_check - counters.iterations)) > 0:
            if isinstance(iteration, Implicit):
                yield from self._prepare(iteration, run)
                count = 1
            elif count > max(self._left, 0) + self._length:
                if self._left <= 0:
                    yield
                    continue
                count = self._left
            before = counters.iterations
            iteration.advance(run, count)
            self._count(counters.iterations - before)
        if isinstance(iteration, Implicit):
            yield from self._prepare(iteration, run)
        self._count(1)
        return iteration.check(run)

    def _prepare(self, iteration: Implicit, run: Run) -> Iterator[None]:
        yield from self.spend(0)
        for _ in iteration.prepare(run):
            yield from self.spend(1)

    def _steps_to(self, check: int) -> int:
        """The steps before the last one, which the check takes."""
        return int(min(check, self.limit - self.iterations)) - 1

    def _count(self, iterations: int) -> None:
        self.iterations += iterations
        self._left -= iterations

"""A fork-join pool for kernels that release the GIL.

Numba's own `prange` spins, which is ruinous beside a busy core, and is not safe to call from two
threads. `ThreadPoolExecutor` takes several times longer to wake than these bare locks.
"""

import threading
from collections.abc import Callable, Iterator


class Threads:
    """The calling thread and some others, started on first use."""

    def __init__(self) -> None:
        self._helpers: list[tuple[threading.Lock, threading.Lock]] = []
        self._job: tuple[Callable[[int, int], None], Iterator[int]] | None = None
        self._failure: BaseException | None = None

    def run(self, task: Callable[[int, int], None], count: int, threads: int) -> None:
        """Call `task(index, thread)` for each index, on up to `threads`. Raise any failure."""
        wanted = min(threads, count) - 1
        if wanted <= 0:
            for index in range(count):
                task(index, 0)
            return
        while len(self._helpers) < wanted:
            self._start_helper()
        self._job = task, iter(range(count))
        for start, _ in self._helpers[:wanted]:
            start.release()
        self._work(0)
        for _, done in self._helpers[:wanted]:
            done.acquire()
        self._job = None
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def close(self) -> None:
        self._job = None
        helpers, self._helpers = self._helpers, []
        for start, _ in helpers:
            if start.locked():
                start.release()

    def _work(self, thread: int) -> None:
        try:
            if job := self._job:
                task, indices = job
                for index in indices:
                    if self._failure or not self._job:
                        return
                    task(index, thread)
        except BaseException as failure:
            self._failure = self._failure or failure

    def _start_helper(self) -> None:
        start, done = threading.Lock(), threading.Lock()
        start.acquire()
        done.acquire()
        self._helpers.append((start, done))
        thread = len(self._helpers)

        def serve() -> None:
            while start.acquire() and self._job:
                self._work(thread)
                done.release()
                if not self._helpers:
                    return

        threading.Thread(target=serve, name="dpdlp-kernels", daemon=True).start()

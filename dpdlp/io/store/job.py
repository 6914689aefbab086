"""Tasks that write one store together, on a cluster or in this process's threads."""

import asyncio
import os
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

from dpdlp.errors import InputError
from dpdlp.files.atomic import write_errors
from dpdlp.files.folder import Folder
from dpdlp.files.remote import using_storage
from dpdlp.support.log import report_stage


class StoreJob:
    """Runs what writes into `folder`, the draft of the store `label`, with its storage options."""

    def __init__(self, folder: Folder, label: str, client: Any) -> None:
        self.folder, self._label, self._client = folder, label, client
        self._token = uuid.uuid4().hex

    def here(self, write: Callable[..., Any], *arguments: Any) -> Any:
        return _guarded(self.folder, self._label, write, *arguments)

    def task(self, name: str, number: int, write: Callable[..., Any], *arguments: Any) -> Any:
        from dask import delayed

        key = (f"{name}-{self._token}", number)
        guarded = partial(_guarded, self.folder, self._label, write)
        return delayed(guarded, name=f"{name}-{uuid.uuid4().hex}")(*arguments, dask_key_name=key)

    def run(self, stage: str, tasks: list[Any]) -> list[Any]:
        """The tasks' results. None is still writing when an error is raised."""
        import dask
        from distributed import as_completed

        report_stage(stage, 0, len(tasks))
        if self._client is None:
            with ThreadPoolExecutor(os.cpu_count()) as threads:
                return list(dask.compute(*tasks, scheduler=threads))
        futures = self._client.compute(tasks)
        try:
            for done, _ in enumerate(as_completed(futures, loop=self._client.loop), 1):
                report_stage(stage, done, len(tasks))
            return self._client.gather(futures)
        finally:
            # An error's traceback would hold them, and so keep their results on the workers.
            for future in futures:
                future.release()


def import_on_cluster(client: Any, module: str) -> None:
    """Import the tasks' module on a thread of the scheduler and of each worker.

    They would do it on their event loops as they unpickle the first task, and miss heartbeats.
    """
    for run in (client.run_on_scheduler, client.run):
        with suppress(Exception):  # the tasks will say what is wrong
            run(asyncio.to_thread, import_module, module)


def _guarded(folder: Folder, label: str, write: Callable[..., Any], *arguments: Any) -> Any:
    if not folder.remote and not os.path.isdir(folder.path):
        raise InputError(
            f"cannot write {label}: a worker does not see its folder; "
            "put the store on a shared file system or at a URL"
        )
    with using_storage(folder.options), write_errors(label):
        return write(*arguments)

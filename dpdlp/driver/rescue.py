"""Keeping an answer within the user's reach when its output cannot be written."""

import os
import tempfile
from contextlib import suppress
from typing import NoReturn

from dpdlp.control.options import Options
from dpdlp.errors import Error
from dpdlp.files.folder import locate
from dpdlp.io.solution.formats import write_solution
from dpdlp.problem.source import Source
from dpdlp.result import Result


def spare_path(folder: str, suffix: str) -> str:
    return locate(os.path.join(folder, f"dpdlp-rescued-{os.urandom(4).hex()}{suffix}"))


def rescue(failure: Error, result: Result, source: Source, options: Options) -> NoReturn:
    """Write `result` to the working or the temporary folder, and raise `failure` with it."""
    for find_folder in (os.getcwd, tempfile.gettempdir):
        with suppress(Error, OSError):
            path = spare_path(find_folder(), ".npz")
            write_solution(result, path, source, options=options)
            break
    else:
        raise with_answer(failure, result, None)
    raise with_answer(failure, result, path)


def with_answer(failure: Error, result: Result, path: str | None) -> Error:
    """An error like `failure`, whose attribute `result` is the answer, and that says where."""
    nowhere = "in no file, as none could be written, but is this error's .result"
    place = f"in {path}" if path else nowhere
    error = type(failure)(
        f"{failure}. The solve ended as {result.status}, and its answer is {place}"
    )
    error.result = result
    return error

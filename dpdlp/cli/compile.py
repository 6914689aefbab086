"""`dpdlp compile`."""

from argparse import Namespace

from dpdlp.cli.console import Exit, say
from dpdlp.doctor.precompile import compile_all
from dpdlp.errors import Error
from dpdlp.support.kept_code import CodeCache
from dpdlp.support.log import compiling


def run(arguments: Namespace) -> Exit:
    compile_all()
    if CodeCache.unsaved:
        raise Error("the compiled code could not be kept; set NUMBA_CACHE_DIR to a writable folder")
    say("compiled for this model of CPU" if compiling.count else "nothing was left to compile")
    return Exit.SUCCESS

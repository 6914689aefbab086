"""`dpdlp convert`."""

from argparse import Namespace

from dpdlp.cli.connection import given_options
from dpdlp.cli.console import Exit
from dpdlp.io.convert import convert
from dpdlp.support.log import logger


def run(arguments: Namespace) -> Exit:
    _, options = given_options(arguments)
    convert(arguments.path, arguments.out, memory_limit=options.memory_limit)
    logger.info("wrote %s", arguments.out)
    return Exit.SUCCESS

"""`dpdlp generate`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from dpdlp import models
from dpdlp.cli.connection import connect, given_options, serve_if_slurm_worker
from dpdlp.cli.console import Exit
from dpdlp.errors import InputError
from dpdlp.files.atomic import check_writable_file, refuse_overwriting
from dpdlp.graphs.reading.parts import find_parts
from dpdlp.io.formats import is_store, write
from dpdlp.support.log import logger

_READING = (
    "weight",
    "personalization",
    "source",
    "target",
    "header",
    "separator",
    "comments",
    "undirected",
)
_PARAMETERS = {
    "pagerank": ("nodes", "edges_per_node", "damping", "seed", *_READING),
    "marketing": ("customers", "actions", "segments", "seed"),
    "inventory": ("periods", "factories"),
    "transport": ("sources", "sinks", "seed"),
}
_CLUSTER_FLAGS = ("workers", "scheduler", "scheduler_file", "interface")


def run(arguments: Namespace) -> Exit:
    names = _PARAMETERS[arguments.model]
    given = {name: getattr(arguments, name) for name in names if name in arguments}
    has_cluster = arguments.slurm or any(flag in arguments for flag in _CLUSTER_FLAGS)
    if "edge_list" not in arguments and (has_cluster or given.keys() & set(_READING)):
        flag = next((f"--{name}" for name in _READING if name in given), "a cluster")
        raise InputError(f"{flag} is for --edge-list")
    if "weight" in given:
        given["weight"] = _weight(given)
    if "edge_list" in arguments and given.keys() & {"edges_per_node", "seed"}:
        raise InputError("--edges-per-node and --seed are for random graphs, not --edge-list")
    if is_store(arguments.out):
        given["store"] = arguments.out
    elif has_cluster:
        raise InputError("a cluster builds a store, so OUT must end in .zarr")
    else:
        check_writable_file(arguments.out)
    if "edge_list" in arguments:
        options = replace(given_options(arguments)[1], device="cpu")
        if serve_if_slurm_worker(arguments, options):
            return Exit.SUCCESS
        files = [part.path for part in find_parts(arguments.edge_list)]
        refuse_overwriting(arguments.out, given.get("personalization"), *files)
        with connect(arguments, options) as client:
            problem: Any = models.pagerank_from_edges(arguments.edge_list, client=client, **given)
    else:
        problem = getattr(models, arguments.model)(**given)
    if "store" not in given:
        write(problem, arguments.out)
    logger.info("wrote %s", arguments.out)
    return Exit.SUCCESS


def _weight(given: dict[str, Any]) -> str | int | bool:
    """3 is the field after the ends. Beside ends given by position, others count from 0 too."""
    word = given["weight"]
    ends = [given[end] for end in ("source", "target") if isinstance(given.get(end), int)]
    if ends and word == "3" and max(ends) < 2:
        logger.warning("--weight 3 takes the third field; for position 3 from 0, write --weight 03")
    elif ends and word.isdecimal():
        return int(word)
    return word.lower() in ("3", "true") or word

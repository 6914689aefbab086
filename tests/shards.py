"""Shards for the tests that look below `solve`."""

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.collective.interface import Alone
from dpdlp.device.cpu.device import LIMITS, CpuDevice
from dpdlp.problem.source import MemorySource
from dpdlp.shard.load import load_shard
from dpdlp.shard.partition import plan_partition
from dpdlp.shard.share import SourceShare


def load(problem, collective=None, limits=LIMITS, threads=1, **settings):
    """The space and LP of one rank, and the partition."""
    source, collective = MemorySource(problem), collective or Alone()
    partition = plan_partition(source, collective.size, limits)
    share = SourceShare(source, partition, collective.rank)
    loaded = load_shard(share, partition, CpuDevice(threads), collective, **settings)
    return Space(loaded.shard), Lp(*loaded.vectors), partition


def put(space, x, y):
    """This rank's part of two whole vectors."""
    point = space.point()
    for vector, values in zip(point, (x, y), strict=True):
        own = values[vector.axis.own.start :]
        vector.axis.fill(vector, lambda start, stop, own=own: own[start:stop])
    return point


def get(point: Point):
    return [vector.axis.gather(vector) for vector in point]

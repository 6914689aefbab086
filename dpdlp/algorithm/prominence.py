"""Which members of a proof of infeasibility the user should see first.

A weight alone says nothing, since it shrinks as its row is scaled up. Two sizes do not: the
weight times the bound, and the weight times the coefficients. Both are needed, as a limit may have
a bound of 0, or a single coefficient. Models also repeat one form of row hundreds of times, and the
limit that broke them is seldom of that form. So each size counts as the geometric mean of two
shares: of the whole proof, and of the members that have the same form.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dpdlp.algorithm.core.lp import Lp, Point, Space
from dpdlp.algorithm.core.scaling import multiply_both_ways
from dpdlp.device.interface import Mode
from dpdlp.result.notes import Member, leading, most_listed
from dpdlp.shard.vector import Vector

_LONG = 4  # rows with this many entries, or more, are alike in length
# A form is a row's length or a bound, one of ≤, = and ≥, and the sign of weight times bound.
_FORMS = (_LONG + 2, 3, 3)
# An equation or x ≥ 0 more often defines the model than limits it.
_STRUCTURAL = 0.25


class Ranked(NamedTuple):
    """A rank's leading members, each after its prominence, and the counts over all ranks."""

    members: list[tuple[float, Member]]
    rows: int
    columns: int


class _Batch(NamedTuple):
    """The members in one chunk."""

    axis: str
    positions: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def rank_dual_ray(space: Space, lp: Lp, weights: Point, norms: Point, lengths: Point) -> Ranked:
    """`weights` are those of the bounds and the rows. The last two points are overwritten."""
    multiply_both_ways(space, space.ones, Mode.ABSOLUTE, norms)
    multiply_both_ways(space, space.ones, Mode.PATTERN, lengths)

    def described() -> Iterator[tuple[_Batch, np.ndarray, np.ndarray]]:
        for batch, (norm, length) in _batches("row", weights.y, *lp.rows, norms.y, lengths.y):
            yield batch, *_forms_and_sizes(batch, norm, length.clip(max=_LONG).astype(int))
        for batch, _ in _batches("column", weights.x, lp.lower, lp.upper):
            yield batch, *_forms_and_sizes(batch, 1.0, _LONG + 1)

    totals, counts = np.zeros((2, math.prod(_FORMS))), {"row": 0, "column": 0}
    for batch, forms, sizes in described():
        counts[batch.axis] += len(forms)
        totals += [np.bincount(forms, size, totals.shape[1]) for size in sizes]
    rows, columns, *sums = space.shard.all_gather([*counts.values(), *totals.flat]).sum(axis=0)
    totals = np.reshape(sums, totals.shape)
    means = np.sqrt(totals) * np.sqrt(totals.sum(axis=1, keepdims=True))
    means[means == 0] = 1

    def prominence(batch: _Batch, forms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        is_equation = batch.lower == batch.upper
        is_sign = (batch.weights > 0) & (batch.lower == 0) & ~is_equation
        is_structural = is_equation if batch.axis == "row" else is_sign
        return (sizes / means[:, forms]).sum(axis=0) * np.where(is_structural, _STRUCTURAL, 1)

    return _ranked(((each[0], prominence(*each)) for each in described()), int(rows), int(columns))


def rank_primal_ray(space: Space, lp: Lp, ray: Vector) -> Ranked:
    """The variables that move furthest come first."""
    own = sum(np.count_nonzero(piece) for piece in ray.axis.pieces(ray))
    batches = _batches("column", ray, lp.lower, lp.upper)
    count = int(space.shard.all_gather([int(own)]).sum())
    return _ranked(((batch, abs(batch.weights)) for batch, _ in batches), 0, count)


def _batches(
    axis: str, weights: Vector, *others: Vector
) -> Iterator[tuple[_Batch, list[np.ndarray]]]:
    """Each chunk's nonzero weights with their two bounds, and their entries in further vectors."""
    own = weights.axis
    copies = [map(np.copy, own.pieces(vector)) for vector in (weights, *others)]
    for (start, _), *pieces in zip(own.spans, *copies, strict=True):
        places = np.flatnonzero(pieces[0])
        values, lower, upper, *rest = (piece[places] for piece in pieces)
        yield _Batch(axis, own.own.start + start + places, values, lower, upper), rest


def _forms_and_sizes(
    batch: _Batch, norms: np.ndarray | float, lengths: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    terms = batch.weights * np.where(batch.weights > 0, batch.lower, batch.upper)
    senses = np.where(batch.lower == batch.upper, 0, np.sign(batch.weights)).astype(int)
    forms = np.ravel_multi_index((lengths, senses + 1, np.sign(terms).astype(int) + 1), _FORMS)
    return np.asarray(forms), np.abs([terms, batch.weights * norms])


def _ranked(scored: Iterable[tuple[_Batch, np.ndarray]], rows: int, columns: int) -> Ranked:
    most, members = most_listed(rows + columns), []
    for batch, scores in scored:
        chosen = np.argsort(-scores, kind="stable")[:most]
        for score, *fields in zip(*(v[chosen].tolist() for v in (scores, *batch[1:])), strict=True):
            members.append((score, Member(batch.axis, *fields)))
        if len(members) > most:
            members = leading(members, most)
    return Ranked(members, rows, columns)

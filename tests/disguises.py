"""Changes to an LP that leave its status alone, and move its objective by a known constant.

Each takes a minimisation and a random generator, and returns the new problem and that constant.
"""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from dpdlp import Problem
from tests.lps import inf

_FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper", "offset", "maximize")


def changed(problem, **fields):
    return Problem(**{name: getattr(problem, name) for name in _FIELDS} | fields)


def with_rows(p, A, lower, upper):
    lower, upper = (np.broadcast_to(bound, len(A)) for bound in (lower, upper))
    rows = {"row_lower": np.r_[p.row_lower, lower], "row_upper": np.r_[p.row_upper, upper]}
    return changed(p, A=sp.vstack([p.A, sp.csr_array(A)]), **rows)


def with_column(p, entries, cost, lower, upper):
    A = sp.hstack([p.A, sp.csr_array(np.reshape(entries, (-1, 1)))])
    return changed(
        p, A=A, c=np.r_[p.c, cost], lower=np.r_[p.lower, lower], upper=np.r_[p.upper, upper]
    )


def _large(rng, least, most, size=None):
    return 10.0 ** rng.integers(least, most + 1, size)


def _moved_rows(p, by):
    return changed(p, row_lower=p.row_lower + by, row_upper=p.row_upper + by)


def shifted(p, rng):
    """Most variables move by up to 1e9. Half the time, the offset cancels what that costs."""
    size = len(p.c)
    shift = np.round(_large(rng, 3, 9) * rng.uniform(-1, 1, size)) * (rng.random(size) < 0.7)
    cost = float(sum(Fraction(c) * Fraction(s) for c, s in zip(p.c, shift, strict=True)))
    cancelled = cost * rng.integers(2)
    p = changed(p, lower=p.lower + shift, upper=p.upper + shift, offset=p.offset - cancelled)
    return _moved_rows(p, p.A @ shift), cost - cancelled


def shifted_and_held_by_rows(p, rng):
    p, constant = shifted(p, rng)
    return changed(
        with_rows(p, np.eye(len(p.c)), p.lower, p.upper), lower=-inf, upper=inf
    ), constant


def _switch(p, rng):
    """The entries of a big-M column, and the problem that it leaves unchanged at 1."""
    entries = _large(rng, 4, 9) * rng.choice([-1, 0, 0, 1], len(p.row_lower))
    return _moved_rows(p, entries), entries


def switch_fixed_by_bounds(p, rng):
    p, entries = _switch(p, rng)
    cost = abs(entries).max() * rng.integers(2)
    return with_column(p, entries, cost, 1, 1), cost


def switch_fixed_by_a_row(p, rng):
    p, entries = _switch(p, rng)
    p = with_column(p, entries, 0, 0, rng.choice([1, inf]))
    return with_rows(p, np.eye(len(p.c))[-1:], 1, 1), 0.0


def switch_pushed_by_its_cost(p, rng):
    """The switch relaxes rows when it is off, at a price that is never worth paying."""
    big = _large(rng, 4, 7)
    entries = big * (1.0 * np.isinf(p.row_lower) - np.isinf(p.row_upper))
    return with_column(_moved_rows(p, entries), entries, -1e3 * big, 0, 1), -1e3 * big


def _out_of_reach(p, rng, size=None):
    bounds = np.abs(np.r_[p.lower, p.upper, p.row_lower, p.row_upper])
    return np.maximum(_large(rng, 6, 19, size), 1e3 * bounds[bounds < 1e11].max())


def wide_bounds(p, rng):
    wide = _out_of_reach(p, rng)
    names = ["lower", "upper", "row_lower", "row_upper"][: rng.choice([2, 4])]
    bounds = {name: np.nan_to_num(getattr(p, name), posinf=wide, neginf=-wide) for name in names}
    return changed(p, **bounds), 0.0


def idle_rows(p, rng):
    count = rng.integers(1, 4)
    A = rng.normal(size=(count, len(p.c)))
    return with_rows(p, A, -inf, _out_of_reach(p, rng, count)), 0.0


def unused_column(p, rng):
    return with_column(p, rng.normal(size=len(p.row_lower)), _large(rng, 6, 19), 0, inf), 0.0


def all_together(p, rng):
    total = 0.0
    for disguise in (shifted, switch_fixed_by_bounds, idle_rows, wide_bounds, unused_column):
        p, constant = disguise(p, rng)
        total += constant
    return p, total


def maximised(p):
    return changed(p, c=-p.c, offset=-p.offset, maximize=True)


def contradicted(p, rng, by=0.5):
    """With a row that asks `by` more than a sum of the others allows."""
    weights = np.isfinite(p.row_upper) * rng.random(len(p.row_upper))
    most = weights @ np.nan_to_num(p.row_upper, posinf=0)
    return with_rows(p, (weights @ p.A)[np.newaxis], most + by, inf)


def opened(p, rng):
    """With two columns that gain without end, together."""
    entries = rng.normal(size=len(p.row_lower))
    return with_column(with_column(p, entries, 1, 0, inf), -entries, -1.5, 0, inf)


def in_units(p, costs=1.0, bounds=1.0):
    """With all costs and all bounds multiplied, and no constant."""
    names = ("lower", "upper", "row_lower", "row_upper")
    return changed(p, c=costs * p.c, offset=0.0, **{n: bounds * getattr(p, n) for n in names})

import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp.driver.diagnostics import coefficient_ranges, warn_of_ranges
from dpdlp.problem.source import MemorySource


def source(**changes):
    arguments = {"c": [1, 2], "A": [[1, 2], [3, 4]], "row_lower": 0, "row_upper": 5, **changes}
    names = {"row_names": ["flow", "cap\x1b"], "column_names": ["x", "y"]}
    return MemorySource(dpdlp.Problem(**arguments, **names))


def test_ranges_leave_out_zeros_and_infinities():
    ranges = coefficient_ranges(source(c=0, lower=[-np.inf, -0.5], upper=[7, np.inf]))
    assert ranges["matrix"] == (1, 4, 0, 3)
    assert ranges["objective"] is None
    assert ranges["row bounds"][:2] == (5, 5)
    assert ranges["column bounds"] == (0.5, 7, 1, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": [[1, 1e-7], [1e7, 1]]}, ["1e-07 (row 'flow', column 'y')", r"row 'cap\x1b'"]),
        ({"A": np.full((2, 2), 1e-12)}, ["matrix", "1e-12"]),
        ({"c": [1, 1e12]}, ["objective", "column 'y'"]),
        ({"row_upper": [1e12, 1]}, ["row bounds", "row 'flow'"]),
        ({"lower": [0, -1e15]}, ["column bounds", "column 'y'"]),
    ],
)
def test_a_harmful_range_is_named(changes, words, caplog):
    warn_of_ranges(source(**changes))
    (message,) = caplog.messages
    assert all(word in message for word in words)


def test_well_scaled_problems_are_silent(caplog):
    warn_of_ranges(source(row_lower=1e-12))
    warn_of_ranges(MemorySource(dpdlp.models.pagerank(2000)))
    assert not caplog.messages


def test_extremes_are_found_beyond_the_first_read(caplog):
    diagonal = np.ones(1_200_000)
    diagonal[[40_000, 1_100_000]] = 1e-8, -1e8
    warn_of_ranges(MemorySource(dpdlp.Problem(0, sp.diags_array(diagonal), 0, 1)))
    assert "(row 40000, column 40000) to 1e+08 (row 1100000, column 1100000)" in caplog.text

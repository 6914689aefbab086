"""Helpers for comparing problems, shared by the tests of the file formats."""

import highspy
import numpy as np
import scipy.sparse as sp

import dpdlp

VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")


def assert_same(actual, expected, *, names=True):
    """The two problems hold exactly the same numbers."""
    assert actual.A.shape == expected.A.shape
    assert (actual.A != expected.A).nnz == 0
    for vector in VECTORS:
        np.testing.assert_array_equal(getattr(actual, vector), getattr(expected, vector), vector)
    assert (actual.offset, actual.maximize) == (expected.offset, expected.maximize)
    if names:
        assert actual.row_names == expected.row_names
        assert actual.column_names == expected.column_names


def read_with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    entries = lp.a_matrix_
    arrays = (entries.value_, np.array(entries.index_, int), entries.start_)
    return dpdlp.Problem(
        lp.col_cost_,
        sp.csc_array(arrays, (lp.num_row_, lp.num_col_)),
        lp.row_lower_,
        lp.row_upper_,
        lp.col_lower_,
        lp.col_upper_,
        offset=lp.offset_,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        row_names=lp.row_names_,
        column_names=lp.col_names_,
    )

import dask.array
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dpdlp import InputError, Progress, Result, Status

HISTORY = [
    Progress(100 * k, 110 * k, k / 10, 1.0, 1.0, 10.0**-k, 0.0, 2.0**-k, 1.0, restarts=k // 2)
    for k in range(5)
]


def test_the_summary_is_short_and_computes_no_vector():
    x = dask.array.from_delayed(dask.delayed(pytest.fail)("computed"), (10**9,), float)
    result = Result(Status.OPTIMAL, 26.5, x=x, gap=1e-7, iterations=12_345, relaxed=True)
    for text in (repr(result), result._repr_html_()):
        assert all(part in text for part in ("optimal", "26.5", "1.0e-07", "12,345", "integer"))
        assert "nan" not in text
    assert "dual_ray" in repr(Result(Status.INFEASIBLE, dual_ray=np.ones(1)))


def test_the_history_loads_into_pandas():
    assert pd.DataFrame(HISTORY).iterations.tolist() == [0, 100, 200, 300, 400]


def test_the_plot_has_three_errors_and_marks_restarts():
    axes = Figure().add_subplot()
    assert Result(Status.OPTIMAL, history=HISTORY).plot(ax=axes) is axes
    primal, dual, gap = axes.lines
    assert primal.get_ydata().tolist() == [record.primal_residual for record in HISTORY]
    assert gap.get_ydata().tolist() == [record.gap for record in HISTORY]
    assert dual.get_label() == "dual residual (always 0)"
    assert [segment[0, 0] for segment in axes.collections[0].get_segments()] == [200, 400]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_solve_with_no_history_still_plots(tmp_path):
    Result(Status.INFEASIBLE).plot(tmp_path / "errors.svg")
    assert "infeasible after 0 iterations" in (tmp_path / "errors.svg").read_text()
    with pytest.raises(InputError, match="must end in"):
        Result(Status.INFEASIBLE).plot(tmp_path / "errors.doc")

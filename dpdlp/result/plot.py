"""The picture of a solve: its three errors against iterations."""

import os
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.atomic import atomic_file, check_writable_file, refuse_overwriting
from dpdlp.files.folder import AnyPath
from dpdlp.files.remote import using_storage
from dpdlp.result.notes import Notes
from dpdlp.result.progress import Progress

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_CURVES = {
    "primal_residual": ("primal residual", "#0072b2"),
    "dual_residual": ("dual residual", "#d55e00"),
    "gap": ("gap", "#009e73"),
}
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "webp")


class Chart(NamedTuple):
    title: str
    history: list[Progress]
    notes: Notes
    stopped_at: float  # the worst error of a stopped solve's best point, or else NaN


def check_plot(path: AnyPath, *inputs: object) -> None:
    """Raise an `InputError` now if the plot could not be saved after the solve."""
    _require_matplotlib()
    _format(path)
    refuse_overwriting(path, *inputs)
    check_writable_file(path)


def plot_history(chart: Chart, path: AnyPath | None, axes: Any, storage_options: Any = None) -> Any:
    """See `Result.plot`."""
    _require_matplotlib()
    if axes is None and path is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=(7, 4), layout="constrained").add_subplot()
    elif axes is None:
        from matplotlib.figure import Figure  # Unlike pyplot, it needs no screen.

        axes = Figure(figsize=(7, 4), layout="constrained").add_subplot()
    _draw(chart, axes)
    if path is not None:
        with using_storage(storage_options), atomic_file(path) as file:
            axes.figure.savefig(file, format=_format(path), dpi=150)
    return axes


def _draw(chart: Chart, axes: Any) -> None:
    history = chart.history
    iterations = [record.iterations for record in history]
    drawn = False
    for name, (label, colour) in _CURVES.items():
        errors = np.array([getattr(record, name) for record in history], dtype=float)
        visible = np.isfinite(errors) & (errors > 0)
        drawn |= bool(visible.any())
        axes.plot(
            iterations,
            np.where(visible, errors, np.nan),  # A logarithmic axis has no place for 0.
            label=f"{label} (always 0)" if history and not errors.any() else label,
            color=colour,
            linewidth=1.3,
            marker="." if visible.sum() < 60 else None,
        )
    restarts = [now.iterations for was, now in pairwise(history) if now.restarts > was.restarts]
    if restarts:
        height = axes.get_xaxis_transform()
        style = {"colors": "0.75", "linewidth": 0.7, "linestyles": ":", "zorder": 0}
        axes.vlines(restarts, 0, 1, transform=height, label="restart", **style)
    _mark(chart, axes)
    if not drawn:
        axes.set(ylim=(1e-10, 1), xlim=(0, max([*iterations, 1])))
    axes.set(yscale="log", xlabel="iterations", ylabel="relative error")
    axes.set_title(chart.title)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(axis="y", color="0.92")
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=3 if chart.notes.tol else 4,
        frameon=False,
    )


def _mark(chart: Chart, axes: Any) -> None:
    """The tolerances, and a stopped solve's best point at its worst error."""
    notes, width = chart.notes, axes.get_yaxis_transform()
    gap_tol = None if notes.gap_tol == notes.tol else notes.gap_tol
    for label, tol, colour in [
        ("tolerance", notes.tol, "0.3"),
        ("gap tolerance", gap_tol, _CURVES["gap"][1]),
    ]:
        if tol:
            style = {"colors": colour, "linewidth": 0.9, "linestyles": "--"}
            axes.hlines(tol, 0, 1, transform=width, label=label, **style)
            axes.update_datalim([(0, tol)], updatex=False)
    if notes.best_iteration is not None and 0 < chart.stopped_at < np.inf:
        style = {"facecolors": "none", "edgecolors": "black", "zorder": 3}
        axes.scatter(
            [notes.best_iteration], [chart.stopped_at], 70, label="returned point", **style
        )


def _format(path: AnyPath) -> str:
    suffix = os.path.splitext(path)[1].lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"the plot {os.fsdecode(path)} must end in .{', .'.join(_FORMATS)}")
    return suffix


def _require_matplotlib() -> None:
    from importlib.util import find_spec

    if find_spec("matplotlib") is None:
        raise InputError(
            "a plot needs Matplotlib, which is in the extra `plot`: pip install matplotlib"
        )

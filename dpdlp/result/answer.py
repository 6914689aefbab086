"""What a solve returns."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from dpdlp.result.frames import conflict_frame, named_frame
from dpdlp.result.notes import Notes
from dpdlp.result.plot import Chart, plot_history
from dpdlp.result.progress import Progress, Status

_STOPS = (Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.INTERRUPTED, Status.NUMERICAL_ERROR)
_NO_NOTES = Notes()


@dataclass(frozen=True, eq=False)
class Basis:
    """An int8 per column and per row: 0 at lower, 1 basic, 2 at upper, 3 free at zero."""

    columns: Any
    rows: Any


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve. Vectors are in the user's order and units.

    They are NumPy arrays, or lazy Dask arrays where the output is a `.zarr` path. `x`, `y` and
    `reduced_costs` are None only where the solve stopped before it had a point.
    """

    status: Status
    objective: float = math.nan
    dual_objective: float = math.nan
    x: Any = None
    y: Any = None
    reduced_costs: Any = None
    primal_residual: float = math.nan
    dual_residual: float = math.nan
    gap: float = math.nan
    max_violation: float = math.nan
    iterations: int = 0
    kkt_passes: int = 0
    solve_time: float = 0.0
    history: list[Progress] = field(default_factory=list)
    dual_ray: Any = None
    primal_ray: Any = None
    basis: Basis | None = None
    relaxed: bool = False
    # The names are those of each "row" and "column". InitVars survive `replace`, but are no fields.
    if TYPE_CHECKING:
        _names: Mapping[str, Sequence[str]] = field(default_factory=dict)
        _notes: Notes = field(default_factory=Notes)
    else:
        _names: InitVar[Mapping[str, Sequence[str]]] = MappingProxyType({})
        _notes: InitVar[Notes] = _NO_NOTES

        def __post_init__(self, _names, _notes):
            self._names, self._notes = dict(_names), _notes

    @property
    def variables(self) -> Any:
        """A DataFrame of `x`, `reduced_costs` and any `primal_ray`, by name or else by position.

        It is a pandas one, or a Dask one where the vectors are lazy.
        """
        return self._frame("column", "x", "reduced_costs", "primal_ray")

    @property
    def constraints(self) -> Any:
        """A DataFrame like `variables`, of `y` and any `dual_ray`."""
        return self._frame("row", "y", "dual_ray")

    @property
    def conflict(self) -> Any:
        """A pandas DataFrame of the rows and bounds in the proof of infeasibility, or None.

        It is indexed by name or else by position, and the likeliest limits to relax come first.
        A proof of more than 100,000 members is cut to its first 1,000; `attrs` has the counts.
        """
        found = self._notes.conflict
        return None if found is None or found.kind == "primal_ray" else conflict_frame(found)

    @property
    def _is_stopped(self) -> bool:
        """Whether it holds the best point of a solve that reached no verdict."""
        return self.status in _STOPS and self.x is not None

    def _frame(self, axis: str, *vectors: str) -> Any:
        held = {name: vector for name in vectors if (vector := getattr(self, name)) is not None}
        return named_frame(held, self._names.get(axis))

    def __repr__(self) -> str:
        return "\n".join(f"{label:<16} {text}" for label, text in self._summary())

    def _repr_html_(self) -> str:
        from html import escape

        rows = "".join(
            f'<tr><th style="text-align:left">{label}</th>'
            f'<td style="text-align:left">{escape(text)}</td></tr>'
            for label, text in self._summary()
        )
        return f"<table>{rows}</table>"

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: Any = None,
        storage_options: Any = None,
    ) -> Any:
        """Draw the three errors against iterations, and return the Axes.

        Restarts, the tolerance and a stopped solve's best point are marked. It draws on the
        Matplotlib Axes `ax`, or else on a new figure. Given `path`, it saves the figure there and
        opens no window.
        """
        title = f"{self.status} after {self.iterations:,} iterations, {self.solve_time:.3g} s"
        worst = max(self.primal_residual, self.dual_residual, self.gap)
        chart = Chart(title, self.history, self._notes, worst if self._is_stopped else math.nan)
        return plot_history(chart, path, ax, storage_options)

    def _summary(self) -> list[tuple[str, str]]:
        """Labelled lines that leave out what is unknown, and compute no lazy vector."""
        note = " (integer variables were treated as continuous)" if self.relaxed else ""
        lines = [("status", f"{self.status}{note}")]
        if self._is_stopped:
            best = self._notes.best_iteration
            lines.append(
                ("point", "the best seen" + ("" if best is None else f", from iteration {best:,}"))
            )
        if not math.isnan(self.objective):
            lines.append(("objective", f"{self.objective:.10g}"))
        if not math.isnan(self.dual_objective):
            lines.append(("dual objective", f"{self.dual_objective:.10g}"))
        errors = {"primal": self.primal_residual, "dual": self.dual_residual, "gap": self.gap}
        if known := [f"{name} {e:.1e}" for name, e in errors.items() if not math.isnan(e)]:
            lines.append(("relative errors", ", ".join(known)))
        if not math.isnan(self.max_violation):
            lines.append(("max violation", f"{self.max_violation:.1e}"))
        if rays := [name for name in ("dual_ray", "primal_ray") if getattr(self, name) is not None]:
            lines.append(("certificate", ", ".join(rays)))
        if self._notes.conflict:
            lines += self._notes.conflict.lines()
        if self.basis is not None:
            lines.append(("basis", "found"))
        lines.append(("iterations", f"{self.iterations:,} ({self.kkt_passes:,} KKT passes)"))
        lines.append(("time", f"{self.solve_time:.2f} s"))
        return lines

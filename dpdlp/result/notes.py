"""What a summary tells beyond its numbers: why there is no optimum, or where a solve stopped."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from dpdlp.support.log import printable

_MOST_SHOWN = 10  # members in a summary
# A proof is listed whole up to the first size. Of a longer one, only its head leaves the ranks.
_MOST_LISTED, _HEAD = 100_000, 1000


class Member(NamedTuple):
    """A row or a variable, with its entry in a ray and its bounds."""

    axis: str  # "row" or "column"
    position: int
    weight: float  # in a dual ray, positive on the lower bound and negative on the upper one
    lower: float
    upper: float
    name: str | None = None

    def label(self) -> str:
        name = self.position if self.name is None else f"'{printable(self.name)}'"
        return f"{'row' if self.axis == 'row' else 'variable'} {name}"

    def bounds(self) -> str:
        return f"[{_exact(self.lower)}, {_exact(self.upper)}]"

    def condition(self) -> str:
        """The bound that takes part, and the other one if there is one."""
        if self.lower == self.upper:
            return f"= {_exact(self.lower)}"
        side = f">= {_exact(self.lower)}" if self.weight > 0 else f"<= {_exact(self.upper)}"
        is_range = math.isfinite(self.lower) and math.isfinite(self.upper)
        return f"{side} of {self.bounds()}" if is_range else side


class Conflict(NamedTuple):
    """A certificate's leading members, in order, and how many rows and columns it has in all."""

    kind: str  # "dual_ray", "primal_ray", "crossed_bounds" or "empty_row"
    members: tuple[Member, ...]
    rows: int
    columns: int
    is_proof: bool = True  # whether those rows and columns pass the test without the others

    def lines(self) -> list[tuple[str, str]]:
        """Its part of a summary."""
        if self.kind in ("crossed_bounds", "empty_row"):
            member = self.members[0]
            fault = (
                "is empty, but must lie in" if self.kind == "empty_row" else "has crossed bounds"
            )
            return [("conflict", f"{member.label()} {fault} {member.bounds()}")]
        shown = self.members[:_MOST_SHOWN]
        if self.kind == "dual_ray":
            label, noun, claim = "conflict", "bound", "cannot hold together"
            texts = [f"{m.label()} {m.condition()} (weight {abs(m.weight):.3g})" for m in shown]
        else:
            label, noun, claim = "ray", "variable", "can improve the objective without end"
            texts = [
                f"{m.label()} in {m.bounds()} {'rises' if m.weight > 0 else 'falls'} "
                f"by {abs(m.weight):.3g}"
                for m in shown
            ]
        counts = {"row": self.rows, noun: self.columns}
        if self.is_proof:
            texts.insert(0, f"{_counted(counts)} {claim} (a proof)")
        else:
            texts.insert(0, f"most of the certificate lies in {_counted(counts)}, but not all")
        for member in shown:
            counts["row" if member.axis == "row" else noun] -= 1
        if any(counts.values()):
            texts.append(f"and {_counted(counts, 'more ')}")
        return [(label, texts[0]), *(("", text) for text in texts[1:])]

    def record(self) -> dict[str, Any]:
        """What a summary shows, as plain values."""
        return self._asdict() | {"members": [m._asdict() for m in self.members[:_MOST_SHOWN]]}


class Notes(NamedTuple):
    """None stands for what is not known, or does not apply."""

    conflict: Conflict | None = None
    best_iteration: int | None = None
    tol: float | None = None
    gap_tol: float | None = None


def most_listed(count: int) -> int:
    """How many members are kept of a certificate that has so many."""
    return count if count <= _MOST_LISTED else _HEAD


def leading(scored: Iterable[tuple[float, Member]], most: int) -> list[tuple[float, Member]]:
    """The highest scores. Those that agree to six digits tie, and rows then come first."""
    ranked = sorted(
        scored, key=lambda s: (-float(f"{s[0]:.5e}"), s[1].axis != "row", s[1].position)
    )
    return ranked[:most]


def _exact(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _counted(counts: dict[str, int], more: str = "") -> str:
    parts = (f"{n:,} {more}{noun}{'' if n == 1 else 's'}" for noun, n in counts.items() if n)
    return " and ".join(parts)

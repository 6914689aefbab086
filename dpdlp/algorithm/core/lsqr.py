"""Conjugate gradients on the normal equations, in the form of LSQR (Paige and Saunders 1982).

A step is one sweep, so a streamed matrix is read once, and rounding grows with the condition of
A rather than of AᵀA.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dpdlp.algorithm.core.lp import Point
from dpdlp.device.kernel import Call
from dpdlp.device.kernels import krylov
from dpdlp.device.kernels.vectors import combine, copy
from dpdlp.shard.shard import Shard
from dpdlp.shard.vector import Vector

_SOLVED = 1e-8  # of the first residual
# A slope, over ‖A‖, at which the rows contradict each other. Further steps would magnify rounding.
_FLAT = 1e-10
_MOST_STEPS = 10_000


class System(NamedTuple):
    """The least Σ sᵢ(rᵢ − (Ad)ᵢ)², and of those d the one with the least Σ dⱼ²/τⱼ.

    τ and s are the steps, and may be zero. At first `row_basis` is r, and the other three are zero.
    """

    shard: Shard
    column_steps: Vector
    column_basis: Vector
    direction: Vector
    solution: Vector
    row_steps: Vector
    row_basis: Vector


class Multipliers(NamedTuple):
    """A system's three column vectors, each as the λ on the rows whose Aᵀλ gives it."""

    basis: Vector
    direction: Vector
    solution: Vector


class Turn(NamedTuple):
    """A step's scalars for the column vectors: `bidiagonalise`'s, then `update_solution`'s."""

    new_share: float
    old_share: float
    normaliser: float
    length: float
    back: float


@dataclass
class Lsqr:
    """The recurrence's scalars. Begin with `beta` and `residual` at the length of r."""

    beta: float = 0.0
    residual: float = 0.0
    alpha: float = 0.0
    rho_bar: float = 0.0
    slope: float = 1.0  # ‖Aᵀ residual‖ / ‖residual‖, which is 0 at a least-squares solution
    steps: int = 0

    def step(self, system: System) -> None:
        self.descend(system, self.turn(system))

    def turn(self, system: System) -> Turn:
        """A step's first half, after which `residual` and `slope` are those that it will reach."""
        shard, row_basis = system.shard, system.row_basis
        if not shard.has_aty(row_basis):
            scaled = krylov.scale_by_steps(system.row_steps, row_basis, shard.y_in)
            shard.sweep(rows=[scaled], dual=row_basis)
        shares = _over(1, self.beta), _over(self.beta, self.alpha)
        across = krylov.bidiagonalise(*shares, system.column_steps, shard.aty, system.column_basis)
        shard.sweep([across])
        self.alpha = math.sqrt(shard.reduce(across)[0].squared)
        return Turn(*shares, _over(1, self.alpha), *self._rotate(self.alpha))

    def descend(self, system: System, turn: Turn, rows: Sequence[Call] = ()) -> None:
        """The second half, which has the products. Extra calls see the old `row_basis`."""
        shard, column_steps, column_basis, direction, solution, row_steps, row_basis = system
        move = krylov.update_solution(
            *turn[2:], column_steps, column_basis, direction, solution, shard.x_in
        )
        share = _over(self.alpha, self.beta)
        down = krylov.bidiagonalise(1, share, row_steps, shard.ax, row_basis)
        scaled = krylov.scale_by_steps(row_steps, row_basis, shard.y_in)
        shard.sweep([move], [*rows, down, scaled], dual=row_basis)
        self.beta = math.sqrt(shard.reduce(down)[0].squared)
        self.steps += 1

    def _rotate(self, alpha: float) -> tuple[float, float]:
        """How far to go along the direction, and how much of it to take from the next."""
        if not self.steps:
            self.rho_bar = self.slope = alpha
            return 0.0, 0.0
        rho = math.hypot(self.rho_bar, self.beta)
        cosine, sine = (self.rho_bar / rho, self.beta / rho) if rho else (0.0, 1.0)
        length = _over(cosine * self.residual, rho)
        self.rho_bar, self.residual = -cosine * alpha, sine * self.residual
        self.slope = abs(self.rho_bar)
        return length, _over(sine * alpha, rho)


def solve_for_multipliers(
    system: System, multipliers: Multipliers, zeros: Point, residual: float, matrix_norm: float
) -> Generator[None, None, bool]:
    """Find d, and a λ with d = τAᵀλ, given the length of r. Say whether Ad = r.

    It yields after each pass over the matrix.
    """
    shard, lsqr = system.shard, Lsqr(residual, residual)
    shard.sweep(
        [copy(zeros.x, vector) for vector in system[2:5]],
        [copy(zeros.y, vector) for vector in multipliers],
    )
    while True:
        turn = lsqr.turn(system)
        is_solved = lsqr.residual <= _SOLVED * residual
        if is_solved or not lsqr.slope > _FLAT * matrix_norm or lsqr.steps == _MOST_STEPS:
            break
        basis = multipliers.basis
        rows = [
            combine(turn.new_share, -turn.old_share, system.row_basis, basis, basis),
            krylov.update_solution(*turn[2:], system.row_steps, *multipliers, shard.y_in),
        ]
        lsqr.descend(system, turn, rows)
        yield
    columns, last = (
        combine(1, turn.length, side.solution, side.direction, side.solution)
        for side in (system, multipliers)
    )
    shard.sweep([columns], [last])
    return is_solved


def _over(numerator: float, denominator: float) -> float:
    """A zero length ends the recurrence, whose later steps then do nothing."""
    return numerator / denominator if denominator else 0.0

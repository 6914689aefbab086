"""Rounds, on a clock that only the solver's iterations move."""

from types import SimpleNamespace

import pytest

from dpdlp.collective.interface import Alone
from dpdlp.rank.clock import RoundClock, RoundPlan


@pytest.fixture
def solver(monkeypatch):
    def advance(length, seconds):
        solver.budget.iterations += length
        solver.now += length * solver.cost
        return []

    budget = SimpleNamespace(iterations=0)
    solver = SimpleNamespace(budget=budget, is_checked=True, status=None, advance=advance, now=0.0)
    monkeypatch.setattr("dpdlp.rank.clock.time", SimpleNamespace(perf_counter=lambda: solver.now))
    return solver


def test_a_round_keeps_its_length_when_iterations_change_their_cost(solver):
    clock = RoundClock(solver, Alone())
    for solver.cost in (1e-4, 5e-4, 1e-4, 1e-5, 6e-5):
        clock.run(RoundPlan(length=5, shortest=5))
        assert 5 <= clock.seconds <= 5.25


def test_the_first_rounds_are_short_only_where_rounds_are_cheap(solver):
    clock, solver.cost = RoundClock(solver, Alone()), 1e-5
    clock.run(RoundPlan(length=0.7))
    assert solver.budget.iterations == 64
    clock.run(RoundPlan(length=0.7, shortest=0.3))
    assert 0.3 <= clock.seconds < 0.35

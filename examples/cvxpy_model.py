"""Fit a line that ignores outliers, by least absolute deviations in CVXPY."""

import cvxpy as cp
import numpy as np

from dpdlp.interfaces.cvxpy import DPDLP

times = np.linspace(0, 10, 200)
readings = 2 * times + 1 + np.random.default_rng(0).normal(0, 0.1, len(times))
readings[::20] += 50

slope, intercept = cp.Variable(), cp.Variable()
problem = cp.Problem(cp.Minimize(cp.norm1(slope * times + intercept - readings)))
problem.solve(solver=DPDLP(), tol=1e-6)  # DPDLP(client) moves it to a cluster
print(f"{problem.status}: slope {slope.value:.1f}, intercept {intercept.value:.1f}")

"""A Dask preload that gives a worker the doubles for as long as it lives."""

import pytest

from tests.gpu import doubles


def dask_setup(worker):
    doubles.install(pytest.MonkeyPatch())

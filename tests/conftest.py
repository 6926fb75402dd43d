import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from support import HOURS, INLF, WAGE

import tobitkit as tk

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def mroz():
    return tk.datasets.load("mroz")


@pytest.fixture(scope="session")
def tobit():
    return tk.tobit(tk.datasets.load("mroz"), HOURS)


@pytest.fixture(scope="session")
def probit():
    return tk.probit(tk.datasets.load("mroz"), INLF)


@pytest.fixture(scope="session")
def heckman():
    return tk.heckman(tk.datasets.load("mroz"), WAGE, INLF)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")

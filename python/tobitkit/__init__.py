"""Tobit, probit and Heckman models, with instant tests of their assumptions.

>>> import tobitkit as tk
>>> test = tk.tobcm(tk.datasets.load("mroz"), "hours ~ nwifeinc + educ + age", seed=1)
>>> test.df
2
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core import __version__
from ._errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    IdentificationError,
    NotApplicableError,
    OptionError,
    SeparationError,
    TobitkitError,
    TobitkitWarning,
)

# Imported on first use, since pandas alone takes half a second to load.
_HOMES = {
    "Comparison": "._compare",
    "Diagnosis": "._tests.diagnosis",
    "Estimator": "._simulation.plan",
    "Fit": "._fit",
    "Study": "._simulation.study",
    "Test": "._simulation.plan",
    "TestResult": "._tests.result",
    "bounded_influence": "._models.bounded_influence",
    "clad": "._models.clad",
    "compare": "._compare",
    "hausman": "._tests.contrasts",
    "heckman": "._models.heckman",
    "heckprobit": "._models.heckprobit",
    "intreg": "._models.intreg",
    "ivprobit": "._models.ivprobit",
    "ivtobit": "._models.ivtobit",
    "lr_test": "._tests.contrasts",
    "monte_carlo": "._simulation.runner",
    "panel_probit": "._models.panel_probit",
    "panel_tobit": "._models.panel_tobit",
    "probit": "._models.probit",
    "scls": "._models.scls",
    "tobcm": "._models.tobit",
    "tobit": "._models.tobit",
    "truncreg": "._models.truncreg",
    "two_part": "._models.two_part",
}

__all__ = [
    "Comparison",
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "Diagnosis",
    "EstimationWarning",
    "Estimator",
    "Fit",
    "FormulaError",
    "IdentificationError",
    "NotApplicableError",
    "OptionError",
    "SeparationError",
    "Study",
    "Test",
    "TestResult",
    "TobitkitError",
    "TobitkitWarning",
    "__version__",
    "bounded_influence",
    "clad",
    "compare",
    "datasets",
    "designs",
    "hausman",
    "heckman",
    "heckprobit",
    "intreg",
    "ivprobit",
    "ivtobit",
    "lr_test",
    "monte_carlo",
    "panel_probit",
    "panel_tobit",
    "probit",
    "scls",
    "tobcm",
    "tobit",
    "truncreg",
    "two_part",
]

if _TYPE_CHECKING:
    from . import datasets, designs
    from ._compare import Comparison, compare
    from ._fit import Fit
    from ._models.bounded_influence import bounded_influence
    from ._models.clad import clad
    from ._models.heckman import heckman
    from ._models.heckprobit import heckprobit
    from ._models.intreg import intreg
    from ._models.ivprobit import ivprobit
    from ._models.ivtobit import ivtobit
    from ._models.panel_probit import panel_probit
    from ._models.panel_tobit import panel_tobit
    from ._models.probit import probit
    from ._models.scls import scls
    from ._models.tobit import tobcm, tobit
    from ._models.truncreg import truncreg
    from ._models.two_part import two_part
    from ._simulation.plan import Estimator, Test
    from ._simulation.runner import monte_carlo
    from ._simulation.study import Study
    from ._tests.contrasts import hausman, lr_test
    from ._tests.diagnosis import Diagnosis
    from ._tests.result import TestResult
else:

    def __getattr__(name: str) -> object:
        if name in ("datasets", "designs"):
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'tobitkit' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__

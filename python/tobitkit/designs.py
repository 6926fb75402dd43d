"""Processes for `tk.monte_carlo`: the designs of four papers, and the user's own fit."""

import math as _math
from typing import Any as _Any

from . import _options
from ._data.design import check_size as _check_size
from ._estimate.model import estimation_of as _estimation_of
from ._fit import Fit as _Fit
from ._models.heckman import Heckman as _Heckman
from ._models.probit import Probit as _Probit
from ._models.tobit import Tobit as _Tobit
from ._simulation.design import Design
from ._simulation.design import Process as _Process
from ._simulation.fitted import design_from as _design_from

__all__ = ["Design", "drukker", "from_fit", "holden", "peracchi", "pfaffermayr"]

_ERRORS = ("normal", "t1", "t5", "chi2_1", "chi2_5", "mixture")


def _rows(n: object) -> int:
    rows = _options.whole("n", n, 10, 10**9)
    # A replication holds about this many columns.
    _check_size(rows, 32, "Use a smaller `n`.")
    return rows


def _seed(seed: object) -> int:
    return _options.whole("regressor_seed", seed, 0, 2**64 - 1)


def _regressors(*names: str) -> dict[str, tuple[str, int]]:
    """Their places in the outcome's design, after its constant."""
    return {name: ("outcome", j) for j, name in enumerate(names, 1)}


def drukker(n: int, *, errors: str = "normal") -> Design:
    """Drukker (2002): y = max(0, 1 + x1 + x2 + x3 + 2u), the regressors drawn anew each time.

    `errors` is the law of u, scaled to variance 1: "normal", "t1", "t5", "chi2_1", "chi2_5" or
    "mixture".
    """
    rows, errors = _rows(n), _options.choice("errors", errors, _ERRORS)
    truth = {"Intercept": 1.0, "x1": 1.0, "x2": 1.0, "x3": 1.0, "sigma": 2.0}
    description = f"Drukker (2002), n = {rows:,}, {errors} errors"
    recipe = ("drukker", (rows, errors))
    process = _Process(_Tobit(), recipe, truth, _regressors("x1", "x2", "x3"), redrawn=True)
    return Design(description, rows, "y ~ x1 + x2 + x3", None, process)


def holden(
    n: int, *, beta0: float = 0.0, a: float = 0.0, model: str = "tobit", regressor_seed: int = 0
) -> Design:
    """Holden (2011): y* = beta0 + x + exp(a (x + 1)^2) u, with normal u.

    x is one draw of 150 uniforms on (-1, 1), set by `regressor_seed` and repeated to fill n rows.
    `model` is "tobit", "probit", or "latent", which sees y* itself.
    """
    rows, model = _rows(n), _options.choice("model", model, ("tobit", "probit", "latent"))
    beta0, a = _options.between("beta0", beta0, -1e6, 1e6), _options.between("a", a, -10, 10)
    truth = {"Intercept": beta0, "x": 1.0} | (
        {} if model == "probit" else {"sigma": _math.nan if a else 1.0}
    )
    left = -_math.inf if model == "latent" else 0.0
    recipe = (
        "holden",
        (rows, beta0, a, None if model == "probit" else left, _seed(regressor_seed)),
    )
    description = f"Holden (2011), {model}, n = {rows:,}, beta0 = {beta0:g}, a = {a:g}"
    fitted = {"tobit": _Tobit(), "probit": _Probit(), "latent": _Tobit(limits=0)}[model]
    return Design(
        description, rows, "y ~ x", None, _Process(fitted, recipe, truth, _regressors("x"))
    )


def pfaffermayr(
    n: int, *, rho: float = 0.4, dgp: int = 1, experiment: int = 1, regressor_seed: int = 0
) -> Design:
    """Pfaffermayr (2014): y = 1 + x1/2 - x2/2 + u2, seen where 1 - z + x2 + u1 is positive.

    Parameters
    ----------
    dgp
        1 normal; 2 t(10); 3 chi-squared; 4 and 5 chi-squared in the outcome or in selection alone;
        6 and 7 heteroskedastic in the outcome or in selection.
    experiment
        1 the baseline; 2 a weak exclusion restriction; 3 half the rows unselected; 4 a noisier
        outcome.
    regressor_seed
        Sets the one draw of the regressors that all replications share.
    """
    rows, rho = _rows(n), _options.between("rho", rho, -1, 1)
    dgp, experiment = (
        _options.whole("dgp", dgp, 1, 7),
        _options.whole("experiment", experiment, 1, 4),
    )
    sigma = 1.0 if experiment == 4 else 0.5
    truth = {"Intercept": 1.0, "x1": 0.5, "x2": -0.5}
    truth |= {
        "selection.Intercept": float(experiment != 3),
        "selection.z": -1.0,
        "selection.x2": 1.0,
    }
    truth |= {"sigma": sigma, "rho": rho, "mills": rho * sigma}
    recipe = ("pfaffermayr", (rows, rho, dgp, experiment, _seed(regressor_seed)))
    description = (
        f"Pfaffermayr (2014), n = {rows:,}, rho = {rho:g}, DGP {dgp}, experiment {experiment}"
    )
    process = _Process(_Heckman(), recipe, truth, _regressors("x1", "x2") | {"z": ("selection", 1)})
    return Design(description, rows, "y ~ x1 + x2", "selected ~ z + x2", process)


def peracchi(n: int, *, contamination: float = 0.0, kind: str = "vertical") -> Design:
    """Our design for the estimators of Peracchi (1990): y = max(0, 0.5 + x1 - 0.5 x2 + u).

    A share `contamination` of the rows, the first ones, is altered: "vertical" adds 10 to the
    error, and "leverage" adds 8 to x1 after y is drawn.
    """
    rows, kind = _rows(n), _options.choice("kind", kind, ("vertical", "leverage"))
    share = 0.0 if contamination == 0 else _options.between("contamination", contamination, 0, 1)
    truth = {"Intercept": 0.5, "x1": 1.0, "x2": -0.5, "sigma": 1.0}
    description = f"Contamination design, n = {rows:,}, " + (
        f"{100 * share:g}% {kind} outliers" if share else "no outliers"
    )
    recipe = ("peracchi", (rows, round(share * rows), kind == "leverage"))
    process = _Process(_Tobit(), recipe, truth, _regressors("x1", "x2"), redrawn=True)
    return Design(description, rows, "y ~ x1 + x2", None, process)


def from_fit(
    fit: _Fit,
    *,
    errors: str = _options.DEFAULT_ERRORS,
    scale: _Any = None,
    correlation: float | None = None,
) -> Design:
    """The regressors, limits, clusters, weights and estimates of a fit, with new errors.

    Parameters
    ----------
    errors
        A law of `drukker`. By default, the fit's own.
    scale
        Heteroskedasticity that the study's fits will ignore. A mapping such as {"educ": 0.1} gives
        slopes of log sigma, and a formula such as "~ educ" takes them from the data; both keep
        sigma's geometric mean. An array gives a factor on sigma for each row of the data.
    correlation
        Of the errors within the fit's clusters. By default, the estimated one.
    """
    law = None if errors is _options.DEFAULT_ERRORS else _options.choice("errors", errors, _ERRORS)
    return _design_from(_estimation_of(fit), law, scale, correlation)

"""The tests of every likelihood, against SciPy's laws, finite differences and plain quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import HOURS, INLF, close, simulated

import tobitkit as tk

LAWS = ["normal", "logistic", "t", "sinh_arcsinh"]


class SinhArcsinh:
    def __init__(self, skew, tail):
        self.skew, self.tail = skew, tail

    def cdf(self, e):
        return stats.norm.cdf(np.sinh(self.tail * np.arcsinh(e) - self.skew))

    def ppf(self, u):
        return np.sinh((np.arcsinh(stats.norm.ppf(u)) + self.skew) / self.tail)

    def logpdf(self, e):
        angle = self.tail * np.arcsinh(e) - self.skew
        return stats.norm.logpdf(np.sinh(angle)) + np.log(
            self.tail * np.cosh(angle) / np.hypot(1, e)
        )


def law_of(name, shapes):
    laws = {"normal": stats.norm, "logistic": stats.logistic, "t": stats.t}
    return laws.get(name, SinhArcsinh)(*shapes)


def sample(n=150):
    rng = np.random.default_rng(3)
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": np.maximum(1.5 + x + rng.standard_t(4, n), 0)})


def by_hand(fit, data, errors, truncated, name):
    """The expected form, for y ~ x with a limit at zero."""
    x, (b0, b1, sigma, *shapes) = data.x.to_numpy()[:, None], fit.params
    mean, law = b0 + b1 * x, law_of(errors, shapes)
    below = law.cdf(-mean / sigma)

    def loglik(y, move):
        centre, scale = mean + move[0], sigma * np.exp(move[1])
        moved = law_of(errors, shapes + move[2:])
        density, chance = (
            moved.logpdf((y - centre) / scale) - np.log(scale),
            moved.cdf(-centre / scale),
        )
        return (
            density - np.log1p(-chance) if truncated else np.where(y > 0, density, np.log(chance))
        )

    def blocks(y):
        steps = 1e-5 * np.eye(2 + len(shapes))
        of_mean, of_scale, *rest = [(loglik(y, h) - loglik(y, -h)) / 2e-5 for h in steps]
        u = law.cdf((y - mean) / sigma)
        u = (u - below) / (1 - below) if truncated else u
        tested = {"heteroskedasticity": [of_scale * x], "reset": [of_mean * x**2, of_mean * x**3]}
        tested["distribution"] = []
        for order in range(1, 7 if shapes else 5):
            polynomial = np.polynomial.Legendre.basis(order, [0, 1])
            censored = polynomial.integ(lbnd=0)(below) / below
            tested["distribution"].append(np.where(y > 0, polynomial(u), censored))
        return np.stack([of_mean, of_mean * x, of_scale, *rest, *tested[name]], axis=-1)

    nodes, weights = special.roots_legendre(300)
    shares, weights = stats.norm.cdf(6.5 * nodes), 6.5 * weights * stats.norm.pdf(6.5 * nodes)
    outcomes = np.maximum(mean + sigma * law.ppf(below + (1 - below) * shares), 1e-300)
    chances = weights * np.ones_like(below)
    if not truncated:
        outcomes, chances = np.c_[outcomes, 0 * x], np.c_[chances * (1 - below), below]
    possible = blocks(outcomes)
    expected = np.einsum("rn,rnj,rnk->jk", chances, possible, possible)
    sums = blocks(data.y.to_numpy()[:, None]).sum(axis=(0, 1))
    return sums @ np.linalg.pinv(expected, 1e-12, hermitian=True) @ sums


@pytest.mark.parametrize("name", ["distribution", "heteroskedasticity", "reset"])
@pytest.mark.parametrize("errors", LAWS)
@pytest.mark.parametrize("model", [tk.tobit, tk.truncreg])
def test_the_expected_form(model, errors, name):
    data, truncated = sample(), model is tk.truncreg
    data = data[data.y > 0] if truncated else data
    fit = model(data, "y ~ x", errors=errors)
    close(fit.test(name, reps=0).statistic, by_hand(fit, data, errors, truncated, name), 1e-4)


def test_a_two_part_model_is_tested_as_its_parts(mroz, probit):
    fit, amount = tk.two_part(mroz, HOURS, errors="t"), tk.truncreg(mroz, HOURS, errors="t")
    for name, options in [("distribution", {}), ("reset", {}), ("omitted", {"variables": "city"})]:
        for prefix, part in ("", amount), ("selection.", probit):
            found = fit.test(prefix + name, reps=0, **options)
            close(found.statistic, part.test(name, reps=0, **options).statistic, 1e-6)


def test_a_logarithm_is_tested_as_its_tobit():
    data = simulated().assign(level=lambda frame: np.exp(frame.y))
    logged, plain = tk.tobit(data, "level ~ x", left=1, transform="log"), tk.tobit(data, "y ~ x")
    for name in "distribution", "heteroskedasticity", "reset":
        found, wanted = (fit.test(name, reps=30, seed=0) for fit in (logged, plain))
        close([found.statistic, *found.draws], [wanted.statistic, *wanted.draws], 1e-2, 1e-3)


@pytest.mark.parametrize("errors", LAWS[:3])
def test_draws_follow_the_chi_squared_law(errors):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    data = {"x": x, "y": np.maximum(1 + x + rng.standard_t(4, 1500), 0)}
    result = tk.tobit(data, "y ~ x", errors=errors).test("distribution", reps=300, seed=0)
    assert result.failed == 0
    assert stats.kstest(result.draws, stats.chi2(result.df).cdf).pvalue > 0.001


def test_threads_change_no_draw(mroz):
    fit = tk.probit(mroz, INLF, errors="logistic")
    one, two = (fit.test("distribution", reps=40, seed=1, threads=n).draws for n in (1, 2))
    assert (one == two).all()


def test_a_test_of_the_normal_model_points_to_the_general_ones(mroz):
    with pytest.raises(tk.NotApplicableError, match="'distribution'"):
        tk.tobit(mroz, HOURS, errors="logistic").test("normality")

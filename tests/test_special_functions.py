"""Normal tails and truncated moments against mpmath, on every instruction set."""

import functools
import json

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import HOURS, close, run_python

from tobitkit import _core

CUTS = [
    *np.linspace(-38, 38, 305) + 0.0123,
    *np.linspace(-1.5, 3.5, 101),
    0.0,
    1.0000001,
    60.0,
    1e3,
    1e6,
]
TINY = np.finfo(float).tiny
LEVELS = _core.instruction_sets()[1]


@functools.cache
def exact():
    rows = []
    with mp.workdps(400):
        for a in map(mp.mpf, CUTS):
            tail = mp.ncdf(-a)
            hazard = mp.npdf(a) / tail
            raw = [mp.mpf(1), hazard]
            for k in range(2, 9):
                raw.append((k - 1) * raw[k - 2] + a ** (k - 1) * hazard)
            central = [
                sum(mp.binomial(k, j) * raw[j] * (-hazard) ** (k - j) for j in range(k + 1))
                for k in range(9)
            ]
            rows.append(
                [
                    float(v)
                    for v in (mp.npdf(a), tail, mp.log(tail), hazard, hazard - a, *raw, *central)
                ]
            )
    return np.array(rows).T


def check(values):
    values, expected = np.array(values), exact()
    # Where the density is subnormal it has lost its digits, and so has all that is made from it.
    normal = (np.abs(expected) > TINY) & (np.array(CUTS) > -37.5)
    errors = np.abs(values - expected) / np.where(normal, np.abs(expected), 1)
    assert errors[:14].max() < 1e-14
    assert errors[14:].max() < 1e-13
    assert np.abs(values - expected)[:2][~normal[:2] & (expected[:2] < 0.5)].max() < 1e-320


def test_scalar_functions():
    check(_core.special_functions(CUTS, True))


@pytest.mark.parametrize("level", LEVELS)
def test_vector_functions(level):
    code = f"""
        import json
        from tobitkit import _core
        assert _core.instruction_sets()[0] == {level!r}
        print(json.dumps(_core.special_functions({[float(cut) for cut in CUTS]}, False)))
    """
    check(json.loads(run_python(code, TOBITKIT_SIMD=level)))


@pytest.mark.parametrize("a", [-3.0, 0.5, 8.0, 20.0])
def test_central_moments_against_numerical_integration(a):
    values = np.ravel(_core.special_functions([a], False))
    with mp.workdps(30):
        points = [a + step / max(a, 1) for step in (0, 1, 3, 8, 20, 90)]
        moments = [
            mp.quad(lambda x, k=k: (x - values[3]) ** k * mp.exp((a * a - x * x) / 2), points)
            for k in range(9)
        ]
        close(values[16:], [moment / moments[0] for moment in moments[2:]], 1e-11)


def test_far_beyond_the_range_all_is_finite_and_right():
    _, tail, log_tail, hazard, excess = np.array(_core.special_functions([-1e9, 1e9, 1e30], False))[
        :5
    ]
    assert tail.tolist() == [1, 0, 0]
    close(log_tail, [0, -5e17, -5e59], 1e-15)
    close(hazard, [0, 1e9, 1e30], 1e-15)
    close(excess[:2], [1e9, 1e-9], 1e-15)


@pytest.mark.parametrize("df", [1, 2, 3, 8, 17, 500, 4999])
def test_chi_squared_against_scipy(df):
    for statistic in stats.chi2.isf([0.999, 0.5, 0.01, 1e-30], df):
        (verdict,), _ = _core.chi_squared_test(statistic, df)
        close(verdict["asymptotic"], stats.chi2.sf(statistic, df), 1e-10)
    close(verdict["critical"], stats.chi2.isf([0.1, 0.05, 0.01], df), 1e-11)


def test_every_instruction_set_gives_the_portable_results():
    code = f"""
        import json
        import tobitkit as tk
        df = tk.datasets.load("mroz")
        fit = tk.tobit(df, {HOURS!r})
        heckman = tk.heckman(df, "lwage ~ educ + exper", "inlf ~ educ + age + kidslt6", method="ml")
        others = [tk.bounded_influence(df, {HOURS!r}), tk.two_part(df, {HOURS!r})]
        others.append(tk.clad(df, "hours ~ educ + exper + nwifeinc"))
        numbers = [value for f in (fit, heckman, *others) for value in (*f.params, *f.std_errors)]
        for f in fit, heckman:
            tests = f.diagnose(reps=20, seed=3).tests.values()
            numbers += [draw for test in tests for draw in test.draws]
        rounded = fit.test("normality", method="opg", reps=20, seed=3)
        print(json.dumps([[*numbers, rounded.pvalue], rounded.draws.tolist()]))
    """
    portable, *others = (json.loads(run_python(code, TOBITKIT_SIMD=level)) for level in LEVELS)
    assert LEVELS[0] == "portable"
    for numbers, rounded in others:
        close(numbers, portable[0], 1e-6, 1e-9)
        close(rounded, portable[1], 1e-3)


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(AssertionError, match="TOBITKIT_SIMD"):
        run_python("import tobitkit", TOBITKIT_SIMD="avx9000")

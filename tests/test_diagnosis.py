"""The remedies of a diagnosis: their ranking, its reading, and its plot."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import HOURS, INLF, close, quietly, simulated

import tobitkit as tk

FAULTS = runpy.run_path(str(Path(__file__).parents[1] / "benches" / "faults.py"))
FORMULA, faulty = FAULTS["FORMULA"], FAULTS["sample"]


def diagnosed(fault, n=2000, **options):
    return tk.tobit(faulty(fault, n, 0), FORMULA, **options).diagnose(reps=199, seed=0)


def run(call, data):
    with quietly():
        return eval(call.strip(), {"tk": tk, "df": data})


@pytest.mark.parametrize("fault", [fault for fault in FAULTS["FAULTS"] if fault])
def test_the_true_cause_is_ranked_first(fault):
    diagnosis = diagnosed(fault)
    table = diagnosis.remedies
    assert table.index[0] == fault
    assert table.bic.dropna().is_monotonic_increasing
    for name, fit in diagnosis.fits.items():
        close(table.bic[name], fit.bic - diagnosis.fit.bic, 1e-9)
    assert sum(line.startswith("    tk.") for line in diagnosis.reading.splitlines()) <= 2


def test_a_sound_model_is_left_alone():
    diagnosis = diagnosed(None)
    assert diagnosis.best is diagnosis.fit
    assert diagnosis.remedies.empty and diagnosis.fits == {}
    assert list(diagnosis.effects) == ["fit"]


def test_a_square_that_the_battery_misses_is_found():
    """A regressor with no slope is no part of the index, whose powers are all that reset sees."""
    passed = 0
    for seed in range(8):
        data = faulty(None, 1000, seed)
        data["y"] = np.maximum(1 + data.b + 0.15 * data.a**2 + data.c, 0)
        diagnosis = tk.tobit(data, "y ~ a + b").diagnose(reps=199, seed=seed)
        assert "squares" in diagnosis.remedies.index[0] and diagnosis.best is not diagnosis.fit
        passed += diagnosis.reading.startswith("The battery passes, but")
    assert passed


def test_remedies_can_be_declined(tobit):
    diagnosis = tobit.diagnose(reps=199, seed=0, remedies=False)
    assert diagnosis.remedies.empty and diagnosis.best is None
    assert "remedies=True" in diagnosis.reading


def test_two_faults_get_a_pair():
    data = faulty(None, 3000, 0)
    errors = np.exp(0.4 * data.a) * np.random.default_rng(0).standard_t(3, len(data))
    data["y"] = np.maximum(1 + data.b + errors, 0)
    diagnosis = tk.tobit(data, FORMULA).diagnose(reps=199, seed=0)
    assert diagnosis.remedies.index[0] == "scale + t"
    assert diagnosis.remedies.pvalue.count() == 2
    assert diagnosis.best is diagnosis.fits["scale + t"]


def test_shift_is_the_largest_move_of_an_effect(tobit):
    diagnosis, own = tobit.diagnose(reps=199, seed=0), tobit.marginal_effects()
    close(diagnosis.effects["fit"], own.estimate)
    for name, fit in diagnosis.fits.items():
        effects = fit.marginal_effects().estimate
        close(diagnosis.effects[name], effects)
        close(
            diagnosis.remedies["shift"][name],
            ((effects - own.estimate) / own.std_error).abs().max(),
        )


def test_a_rejection_on_many_rows_may_hardly_matter():
    data = faulty(None, 30_000, 0)
    data["y"] = np.maximum(1 + data.a + np.random.default_rng(0).standard_t(20, len(data)), 0)
    assert "hardly matters" in tk.tobit(data, "y ~ a").diagnose(reps=0).reading


def test_every_call_runs_and_gives_the_fit_that_it_names(mroz):
    wild, functions = simulated(800), set()
    noise = np.random.default_rng(0).standard_t(3, len(wild))
    wild["y"] = np.maximum(wild.x + 0.5 * wild.x**2 + noise, 0)
    wild["level"], wild["n"], wild["kind"] = np.exp(wild.y), 1 + wild.age % 3, wild.age % 4
    with quietly():
        cases = [
            (mroz, tk.tobit(mroz, HOURS)),
            (mroz, tk.heckman(mroz, "lwage ~ educ", INLF)),
            (wild, tk.tobit(wild, "y ~ x", right=3)),
            (wild, tk.tobit(wild, "y ~ x + C(kind)", freq_weights="n")),
            (wild, tk.tobit(wild, "y ~ x + group", weights="n", cluster="age")),
            (wild, tk.tobit(wild, "level ~ x", left=1)),
            (wild, tk.tobit(wild, "I(-y) ~ x", left=None, right=0)),
            (wild, tk.probit(wild, "I(y > 0) ~ x")),
            (wild, tk.truncreg(wild, "y ~ x")),
            (wild, tk.two_part(wild, "y ~ x", selection="~ x + z", outcome="lognormal")),
        ]
        for data, fit in cases:
            diagnosis = fit.diagnose(reps=0)
            assert len(diagnosis.fits), diagnosis
            for name, remedy in diagnosis.fits.items():
                close(run(diagnosis.remedies.call[name], data).params, remedy.params, 1e-10)
                assert remedy.nobs == fit.nobs and not remedy.params.equals(fit.params)
            for line in diagnosis.reading.splitlines():
                if line.startswith("    tk."):
                    assert run(line, data).summary()
                    functions.add(line.strip().partition("(")[0])
    assert functions >= {"tk.two_part", "tk.tobit", "tk.probit", "tk.truncreg", "tk.clad"}


def test_a_factor_stays_a_factor_in_the_scale():
    data = faulty("scale", 1500, 0).assign(kind=np.arange(1500) % 3)
    diagnosis = tk.tobit(data, "y ~ a + b + C(kind)").diagnose(reps=0)
    assert "scale.C(kind)[T.2]" in diagnosis.fits["scale"].params


def test_a_heaped_outcome_gets_no_flexible_law():
    data = faulty("t", 2000, 0)
    diagnosis = tk.tobit(data.assign(y=np.ceil(data.y)), FORMULA).diagnose(reps=0)
    assert not {"t", "sinh_arcsinh"} & {*" + ".join(diagnosis.fits).split(" + ")}
    assert "not continuous" in diagnosis.remedies.reason["sinh_arcsinh"]
    assert "not continuous" in diagnosis.reading and "tk.intreg" in diagnosis.reading
    affairs = tk.tobit(tk.datasets.load("affairs"), "naffairs ~ age + ratemarr")
    assert "not continuous" in affairs.diagnose(reps=0).reading


def test_a_remedy_that_fails_is_listed_last_with_its_reason():
    data = faulty("t", 2000, 0)
    data["single"] = data.index == data.y.idxmax()
    table = tk.tobit(data, f"{FORMULA} + single").diagnose(reps=0).remedies
    assert np.isnan(table.bic["scale"]) and "no finite maximum" in table.reason["scale"]
    assert table.bic.isna().is_monotonic_increasing


def test_weights_are_ranked_as_if_their_mean_were_one():
    data = faulty("t", 1500, 0).assign(w=1 + np.arange(1500) % 4)
    tables = [
        tk.tobit(data, FORMULA, weights=data.w * factor).diagnose(reps=0).remedies.bic
        for factor in (1, 1000)
    ]
    pd.testing.assert_series_equal(*tables, rtol=1e-6)


@pytest.mark.parametrize(("fault", "panel"), [("t", 0), ("scale", 1), (None, None)])
def test_the_plot_shows_the_fault(fault, panel):
    axes = diagnosed(fault, 3000).plot().axes
    for place, ax in enumerate(axes[:2]):
        x, y = ax.lines[-1].get_data()
        band = ax.collections[0].get_paths()[0]
        outside = 1 - band.contains_points(np.c_[x, y][1:-1]).mean()
        if place == panel:
            assert outside > 0.35
        elif panel is None:
            assert outside < 0.35
    assert [label.get_text() for label in axes[2].get_yticklabels()] == ["a", "b", "c"]

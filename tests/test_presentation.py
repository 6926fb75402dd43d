"""Plots and tables."""

import shutil
import subprocess

import maketables
import numpy as np
import pytest
from matplotlib.axes import Axes
from scipy import stats
from support import HOURS, MODELS, close, quietly, simulated

import tobitkit as tk

AWKWARD = r"a_b & <i>50%</i> #$x$ {c}|~^\d é"


@pytest.fixture
def awkward():
    data = simulated().rename(columns={"x": AWKWARD})
    return tk.tobit(data, f"y ~ `{AWKWARD}` + group + I(age * 1e6)")


def drawn(ax):
    assert isinstance(ax, Axes)
    ax.figure.canvas.draw()
    return ax


def test_a_tests_plot_marks_the_statistic(tobit):
    for name, reps in ("normality", 99), ("normality", 0), ("deaton_irish", 99):
        result = tobit.test(name, reps=reps, seed=0)
        assert drawn(result.plot()).lines[-1].get_xdata()[0] == result.statistic
    assert "off the scale" in drawn(tobit.test("ruud", reps=0).plot()).lines[-1].get_label()


def test_the_residual_plot_is_kaplan_meier(mroz, tobit):
    points, shares = drawn(tobit.plot()).lines[0].get_data()
    mirrored = (tobit.predict(kind="latent") - mroz.hours) / tobit.sigma
    peer = stats.ecdf(stats.CensoredData.right_censored(mirrored, mroz.hours == 0))
    close(shares, peer.sf.evaluate(-points - 1e-12), 1e-9)


def test_the_residual_plot_with_two_limits_follows_the_normal():
    with quietly():
        points, shares = (
            drawn(tk.tobit(simulated(20_000), "y ~ x + z + age", right=1.5).plot())
            .lines[0]
            .get_data()
        )
    close(shares, stats.norm.cdf(points), 0, 0.02)


@pytest.mark.parametrize("model", MODELS)
def test_every_fit_plots(model):
    fit = MODELS[model](simulated(), "x + group")
    drawn(fit.plot())
    close(drawn(fit.plot("effects")).lines[-1].get_xdata(), fit.marginal_effects().estimate)
    assert len(drawn(fit.plot("curves", x="x")).lines) == 2
    with pytest.raises(tk.OptionError):
        fit.plot("effects", x="x")


def test_fitted_curves(mroz, tobit):
    ax = drawn(tk.compare([tobit, tk.scls(mroz, HOURS)]).plot("educ"))
    grid, curve = ax.lines[1].get_data()
    at_means = {name: np.full(len(grid), value) for name, value in mroz.mean().items()}
    close(curve, tobit.predict(at_means | {"educ": grid}, kind="median"))


def test_curves_of_unlike_models_show_one_quantity(mroz, tobit, probit):
    ax = drawn(tk.compare([tobit, probit]).plot("educ"))
    close(ax.lines[0].get_ydata(), mroz.inlf)
    assert all(0 < value < 1 for line in ax.lines[1:] for value in line.get_ydata())
    others = tk.compare([tk.two_part(mroz, HOURS), tk.scls(mroz, HOURS)])
    assert "latent" in others.plot("educ").get_title()


def test_study_plots():
    null, alternative = (
        tk.monte_carlo(tk.designs.drukker(100, errors=law), reps=400, seed=0)
        for law in ("normal", "t5")
    )
    sizes, gaps = drawn(null.plot_size_discrepancy()).lines[-1].get_data()
    close(gaps[np.isclose(sizes, 0.05)] + 0.05, null.rejection_rates([0.05]).iloc[0])
    sizes, powers = drawn(alternative.plot_size_power(null)).lines[-1].get_data()
    critical = null.statistics.normality.nlargest(20).min()
    close(powers[np.isclose(sizes, 0.05)], [(alternative.statistics.normality >= critical).mean()])


def test_compare(mroz, tobit, heckman):
    table = tk.compare({"Tobit": tobit, "Heckman": heckman})
    frame = table.to_frame()
    assert frame.loc["educ"].tolist() == ["80.65***", "0.1091***"]
    assert frame.iloc[frame.index.get_loc("educ") + 1].tolist() == ["(21.58)", "(0.01552)"]
    assert frame.loc["Log likelihood"].tolist() == ["-3819.09", ""]
    assert "*" not in repr(tk.compare([tobit], stars=False))
    with pytest.raises(tk.OptionError):
        tk.compare([mroz])


def test_names_stay_plain_text(awkward):
    table = tk.compare({AWKWARD: awkward})
    assert "<i>" not in table.to_html()
    assert "&lt;i&gt;" in table.to_html()
    assert {
        line.replace(r"\|", "").count("|") for line in table.to_markdown().splitlines()[:-2]
    } == {3}
    drawn(awkward.plot("effects"))


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX"
)
def test_the_latex_compiles(awkward, heckman, tmp_path):
    body = tk.compare({AWKWARD: awkward, "[2]": heckman}).to_latex()
    (tmp_path / "table.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}\tiny{body}\end{{document}}", "utf-8"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, check=True, capture_output=True
    )
    assert "<i>50%</i>" in subprocess.check_output(
        ["pdftotext", "table.pdf", "-"], cwd=tmp_path, text=True
    )


def test_maketables_uses_the_plug_in(tobit, heckman):
    cells = maketables.ETable([tobit, heckman]).df.to_string()
    for expected in "80.646", "selection.educ", "Log likelihood", "753":
        assert expected in cells


def test_compare_names_a_covariance_that_was_asked_for(mroz, tobit):
    table = tk.compare({"plain": tobit, "weighted": tk.tobit(mroz, HOURS, weights="age")})
    for text in str(table), table.to_latex(), table.to_markdown():
        assert "weighted: robust" in " ".join(text.split())
        assert "plain:" not in text
        assert "Log (pseudo)likelihood" in text

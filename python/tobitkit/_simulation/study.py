"""The results of a Monte Carlo study."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .._errors import NotApplicableError, OptionError
from .._estimate.record import critical_value
from .._options import between
from .._show import plots
from .._show.page import Grid, Page, Summarised, Summary, fixed, number
from .._tests.result import LEVELS
from .._types import Floats, Positions
from .design import Design
from .warp import critical_value_variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarised):
    """What `monte_carlo` found. Its frames have a row a replication, and NaN for what failed.

    Attributes
    ----------
    interrupted
        Whether Ctrl-C cut the study short. `reps` then counts the finished replications.
    """

    design: Design
    bootstrap: int | Literal["warp"]
    seed: int
    interrupted: bool
    _tests: list[str]
    # Each estimator's parameters.
    _estimators: dict[str, list[str]]
    _finished: Positions
    # Each test's statistic and p-value; then each estimator's estimates and standard errors.
    _cells: Floats

    @property
    def reps(self) -> int:
        return len(self._finished)

    def _index(self) -> "pd.Index[int]":
        return pd.Index(self._finished, name="replication")

    def _of_tests(self, which: int) -> pd.DataFrame:
        return pd.DataFrame(
            self._cells[:, which : 2 * len(self._tests) : 2], self._index(), self._tests, copy=True
        )

    @property
    def statistics(self) -> pd.DataFrame:
        return self._of_tests(0)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Asymptotic, from each replication's own bootstrap, or at warp speed from all draws."""
        return self._of_tests(1)

    def _of_estimators(self, which: int) -> pd.DataFrame:
        names = list(self.design.truth.index)
        cells = self._cells[:, 2 * len(self._tests) :].reshape(
            self.reps, len(self._estimators), 2, len(names)
        )[:, :, which]
        columns = pd.MultiIndex.from_product(
            [list(self._estimators), names], names=["estimator", "parameter"]
        )
        frame = pd.DataFrame(
            cells.reshape(self.reps, len(columns)), self._index(), columns, copy=True
        )
        return frame.loc[:, [name in self._estimators[label] for label, name in columns]]

    @property
    def estimates(self) -> pd.DataFrame:
        """A column for each estimator and parameter."""
        return self._of_estimators(0)

    @property
    def std_errors(self) -> pd.DataFrame:
        return self._of_estimators(1)

    @property
    def failed(self) -> "pd.Series[int]":
        """For each test and estimator, the replications that gave no result."""
        estimates = self.estimates
        counts = {label: int(column.isna().sum()) for label, column in self.pvalues.items()}
        counts |= {
            label: int(estimates[label].isna().to_numpy().any(axis=1).sum())
            for label in self._estimators
        }
        return pd.Series(counts, name="failed", dtype=np.int64)

    def rejection_rates(self, levels: Iterable[float] | float = LEVELS) -> pd.DataFrame:
        """A row a test, a column a level, among the replications that did not fail."""
        wanted = [
            between("levels", level, 0, 1)
            for level in (levels if isinstance(levels, Iterable) else [levels])
        ]
        pvalues = self.pvalues
        rates = {level: (pvalues <= level + 1e-12).sum() / pvalues.count() for level in wanted}
        return pd.DataFrame(rates, index=pvalues.columns).rename_axis(index="test", columns="level")

    def simulation_errors(self, levels: Iterable[float] | float = LEVELS) -> pd.DataFrame:
        """The standard errors of `rejection_rates`."""
        rates = self.rejection_rates(levels)
        variances = (rates * (1 - rates)).div(self.pvalues.count(), axis=0)
        if self.bootstrap == "warp":
            variances += np.array(
                [
                    [critical_value_variance(pvalues, float(level)) for level in rates.columns]
                    for _, pvalues in self.pvalues.items()
                ]
            ).reshape(rates.shape)
        return variances**0.5

    def accuracy(self, level: float = 0.95) -> pd.DataFrame:
        """For each estimator and parameter: bias, RMSE, and the coverage of its normal interval."""
        if not self._estimators:
            raise NotApplicableError(
                'The study has no estimators. Run it with, say, estimators=("ml", "kw").'
            )
        estimates, std_errors = self.estimates, self.std_errors
        truth = self.design.truth[estimates.columns.get_level_values("parameter")].set_axis(
            estimates.columns
        )
        errors = estimates - truth
        covered = (errors.abs() <= critical_value(level) * std_errors).where(
            errors.notna() & std_errors.notna()
        )
        return pd.DataFrame(
            {
                "truth": truth,
                "bias": errors.mean(),
                "rmse": (errors**2).mean() ** 0.5,
                "coverage": covered.astype(float).mean(),
                "sd": estimates.std(),
                "mean_std_error": std_errors.mean(),
                "failed": estimates.isna().sum(),
                "without_interval": (estimates.notna() & std_errors.isna()).sum(),
            }
        )

    def summary(self) -> Summary:
        """Rejection rates with their simulation errors, and the estimators' accuracy."""
        grids, notes, failed = [], [], self.failed
        if self._tests:
            pairs = zip(
                self._tests,
                self.rejection_rates().to_numpy(),
                self.simulation_errors().to_numpy(),
                strict=True,
            )
            rows = [
                [
                    label,
                    *(f"{fixed(r, 3)} ({fixed(e, 3)})" for r, e in zip(rates, errors, strict=True)),
                    f"{failed[label]:,}",
                ]
                for label, rates, errors in pairs
            ]
            grids.append(
                Grid(["Rejection rate (error)", "10%", "5%", "1%", "Failed"], [("", rows)])
            )
        if self._estimators:
            accuracy = self.accuracy()
            notes = [
                f"The coverage of {label} leaves out {count:,} replications with no interval."
                for label, count in accuracy["without_interval"].groupby("estimator").max().items()
                if count
            ]
            sections = [
                (
                    label,
                    [
                        [
                            f"  {name}",
                            *(number(row[c], 4) for c in ("truth", "bias", "rmse")),
                            fixed(row["coverage"], 3),
                            f"{row['failed']:,.0f}",
                        ]
                        for name, row in accuracy.xs(label).iterrows()
                    ],
                )
                for label in self._estimators
            ]
            grids.append(
                Grid(["Estimator", "Truth", "Bias", "RMSE", "95% coverage", "Failed"], sections)
            )
        left = [("Replications" + " (interrupted)" * self.interrupted, f"{self.reps:,}")]
        if self._tests:
            left.append(("P-values", self._kind_of_pvalues()))
        return Page(
            "Monte Carlo study",
            [self.design.description],
            (left, [("Seed", str(self.seed))]),
            grids,
            notes,
        ).summary()

    def _kind_of_pvalues(self) -> str:
        if self.bootstrap == "warp":
            return "warp-speed bootstrap"
        return f"bootstrap, {self.bootstrap:,} draws" if self.bootstrap else "asymptotic"

    def _require_tests(self) -> None:
        if not self._tests or not self.reps:
            raise NotApplicableError("The study has no p-values to plot. Run it with `tests`.")

    def plot_size_discrepancy(self, *, ax: "Axes | None" = None) -> "Axes":
        """Rejection rate less nominal size, under a true null (Davidson and MacKinnon 1998)."""
        self._require_tests()
        return plots.size_discrepancy(ax, self.design.description, self.pvalues)

    def plot_size_power(self, null_study: "Study", *, ax: "Axes | None" = None) -> "Axes":
        """This study's rejection rates against those of the same tests under the null."""
        self._require_tests()
        if (
            not isinstance(null_study, Study)
            or not set(self._tests) <= set(null_study._tests)
            or bool(null_study.bootstrap) != bool(self.bootstrap)
        ):
            raise OptionError(
                f"`null_study` must be a study of the same tests ({self._tests}), with the same"
                " kind of p-value."
            )
        null, ours = null_study.pvalues, self.pvalues
        return plots.size_power(
            ax,
            self.design.description,
            [(label, null[label], ours[label]) for label in self._tests],
        )

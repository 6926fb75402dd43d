"""Models side by side."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from ._effects import pictures
from ._effects.predictor import Predictor
from ._errors import OptionError
from ._estimate.model import estimation_of
from ._fit import Fit
from ._options import choice, flag, whole
from ._show.page import Grid, Page, Summarised, Summary, with_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STARS = "* p < 0.05, ** p < 0.01, *** p < 0.001."
_FOOT = {
    "nobs": "Observations",
    "n_left": "Left-censored",
    "n_right": "Right-censored",
    "n_selected": "Selected",
    "loglik": "Log likelihood",
    "aic": "AIC",
}
_LATEX = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
}


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)


def _latex_number(cell: str) -> str:
    value, stars = cell.rstrip("*"), "*" * cell.count("*")
    value = re.sub(
        r"e([-+])0*(\d+)", lambda match: rf"\times10^{{{match[1].strip('+')}{match[2]}}}", value
    ).replace(",", "{,}")
    return f"${value}$" + (f"\\rlap{{$^{{{stars}}}$}}" if stars else "") if cell else ""


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", text).replace("\n", " ")


class Comparison(Summarised):
    """Estimates with their standard errors, a column a model."""

    def __init__(
        self,
        fits: Mapping[str, Fit],
        digits: int,
        stars: bool,
        *,
        what: str = "coefficients",
        kind: str | None = None,
    ) -> None:
        self._fits, self._digits, self._stars = dict(fits), digits, stars
        # For a table of effects, what each column's are effects on.
        self._kinds: dict[str, str] = {}
        if what == "effects":
            self._kinds = {n: Predictor(estimation_of(f), kind).kind for n, f in fits.items()}
        tables = (
            fit.marginal_effects(kind=self._kinds[label]) if self._kinds else fit.tidy()
            for label, fit in fits.items()
        )
        self._tables = [table[["estimate", "std_error", "pvalue"]] for table in tables]

    def _number(self, value: float) -> str:
        if math.isnan(value):
            return "."
        if value != 0 and not 1e-4 <= abs(value) < 1e9:
            return f"{value:.{self._digits - 1}e}"
        return f"{value:.{max(0, self._digits - 1 - math.floor(math.log10(abs(value) or 1)))}f}"

    def _terms(self) -> list[str]:
        """Each equation's terms together, in the order of their first appearance."""
        if self._kinds:
            return list(dict.fromkeys(name for table in self._tables for name in table.index))
        order = {"outcome": 0, "selection": 1, "scale": 2}
        rank: dict[str, int] = {}
        for estimation in map(estimation_of, self._fits.values()):
            roles = {
                name: order.get(role, 3)
                for role, block in estimation.blocks.items()
                for name in estimation.names[block.place]
            }
            for name in estimation.names:
                rank.setdefault(name, roles.get(name, 4))
        return sorted(rank, key=rank.__getitem__)

    def _sections(self) -> tuple[list[list[str]], list[list[str]]]:
        body, foot = [], []
        for term in self._terms():
            estimates, errors = [term], [""]
            for table in self._tables:
                if term not in table.index:
                    estimates, errors = [*estimates, ""], [*errors, ""]
                    continue
                estimate, error, pvalue = table.loc[term].to_numpy().tolist()
                estimates.append(
                    self._number(estimate)
                    + "*" * (self._stars * sum(pvalue < level for level in (0.05, 0.01, 0.001)))
                )
                errors.append(f"({self._number(error)})")
            body += [estimates, errors]
        for member, label in _FOOT.items():
            values = [getattr(fit, member, None) for fit in self._fits.values()]
            if member == "loglik" and any(
                estimation_of(fit).sample.weighting.sampling for fit in self._fits.values()
            ):
                label = "Log (pseudo)likelihood"
            if any(values):
                foot.append(
                    [
                        label,
                        *(
                            "" if v is None else f"{v:,}" if isinstance(v, int) else f"{v:.2f}"
                            for v in values
                        ),
                    ]
                )
        return body, foot

    def _error_notes(self) -> list[str]:
        """They name the covariance of each fit that asked for other than its model's default."""
        notes = ["Standard errors in parentheses."]
        if len(kinds := set(self._kinds.values())) == 1:
            notes.insert(0, f"Average marginal effects ({kinds.pop()}).")
        elif kinds:
            each = "; ".join(f"{label}: {kind}" for label, kind in self._kinds.items())
            notes.insert(0, f"Average marginal effects ({each}).")
        return notes + [
            f"{label}: {estimation_of(fit).covariance_label}."
            for label, fit in self._fits.items()
            if fit.cov_type in ("opg", "robust", "cluster", "bootstrap")
        ]

    def _note(self) -> str:
        return " ".join([*self._error_notes(), _STARS] if self._stars else self._error_notes())

    def to_frame(self) -> pd.DataFrame:
        """The cells as text. For numbers, use each fit's `tidy()`."""
        rows = [row for section in self._sections() for row in section]
        return pd.DataFrame(
            [row[1:] for row in rows], index=[row[0] for row in rows], columns=list(self._fits)
        )

    def summary(self) -> Summary:
        def aligned(cell: str) -> str:
            # Digits stay above each other, with stars and brackets to their right.
            return cell + "\u00a0" * (
                (3 if self._stars else 1) - (len(cell) - len(cell.rstrip("*)")))
            )

        sections = [
            ("", [[row[0], *map(aligned, row[1:])] for row in rows]) for rows in self._sections()
        ]
        page = Page(
            "", [], ([], []), [Grid(["", *self._fits], sections, stretch=False)], [self._note()]
        ).summary()
        return with_html(page.replace("\u00a0", " ").strip("\n"), page._repr_html_())

    def to_html(self) -> str:
        return self._repr_html_()

    def to_markdown(self) -> str:
        rows = [["", *self._fits], *(row for section in self._sections() for row in section)]
        lines = ["| " + " | ".join(map(_markdown, row)) + " |" for row in rows]
        lines.insert(1, "|:--" + "|--:" * len(self._fits) + "|")
        return "\n".join([*lines, "", _markdown(self._note())])

    def to_latex(self) -> str:
        """A tabular that needs no package."""
        lines = [
            r"\begin{tabular}{l" + r"@{\hspace{2em}}r" * len(self._fits) + r"@{\hspace{1.5em}}}",
            r"\hline",
        ]
        lines += [" & ".join(["", *map(_latex, self._fits)]) + r" \\", r"\hline"]
        for rows in self._sections():
            lines += [
                " & ".join([_latex(row[0]), *map(_latex_number, row[1:])]) + r" \\" for row in rows
            ] + [r"\hline"]
        notes = [*map(_latex, self._error_notes())]
        if self._stars:
            notes.append(r"$^{*}\,p<0.05$, $^{**}\,p<0.01$, $^{***}\,p<0.001$.")
        lines += [
            rf"\multicolumn{{{len(self._fits) + 1}}}{{l}}{{\footnotesize {note}}} \\"
            for note in notes
        ]
        return "\n".join([*lines, r"\end{tabular}"])

    def plot(
        self, x: str | None = None, *, kind: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Each model's fitted curve along `x` over the data, as in Figure 1 of Peracchi (1990)."""
        return pictures.curves(
            {label: estimation_of(fit) for label, fit in self._fits.items()}, ax, x, kind
        )


def compare(
    fits: Iterable[Fit] | Mapping[str, Fit],
    *,
    what: str = "coefficients",
    kind: str | None = None,
    digits: int = 4,
    stars: bool = True,
) -> Comparison:
    """Set models side by side, as text, a frame, HTML, Markdown or LaTeX.

    Parameters
    ----------
    fits
        A list, or a mapping from each column's heading to its fit.
    what, kind
        "coefficients", or average marginal "effects" on a `kind`: by default, each model's own.
    digits
        Significant digits.
    """
    given = (
        list(fits.values() if isinstance(fits, Mapping) else fits)
        if isinstance(fits, Iterable)
        else [fits]
    )
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise OptionError(
            "`fits` must be a list or a mapping of at least one fit made by tobitkit."
        )
    labels = [f"({i}) {estimation_of(fit).model.label}" for i, fit in enumerate(given, 1)]
    labelled = dict(
        zip(map(str, fits) if isinstance(fits, Mapping) else labels, given, strict=True)
    )
    if choice("what", what, ("coefficients", "effects")) != "effects" and kind is not None:
        raise OptionError('`kind` belongs to what="effects". Ask for that, or leave it out.')
    digits, stars = whole("digits", digits, 1, 17), flag("stars", stars)
    return Comparison(labelled, digits, stars, what=what, kind=kind)

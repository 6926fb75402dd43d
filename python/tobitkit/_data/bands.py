"""An outcome known in bands: two columns of ends, or one of Intervals or text."""

import numpy as np

from .._errors import (
    DataError,
    DataWarning,
    FormulaError,
    IdentificationError,
    count,
    listing,
    warn,
)
from .._types import Floats, Mask
from .band_text import read_band
from .design import LARGEST
from .formula import sides, split, summands
from .labels import as_text
from .outcome import Outcome
from .reader import Reader
from .rows import take
from .sample import Sample
from .storage import Cells, Numbers
from .table import Table

_ROUNDING = 4 * np.finfo(np.float64).eps


class Bands(Outcome):
    """Each row's two ends: equal for an exact value, and infinite where open or unknown."""

    def __init__(self, texts: list[str], table: Table) -> None:
        parts = [Outcome(text, table) for text in texts]
        super().__init__(" + ".join(texts), table)
        self.name = " + ".join(part.name for part in parts)
        cells = table.stored(self.name) if len(parts) == 1 and parts[0].is_column else None
        if isinstance(cells, Cells):
            lower, upper = _of_cells(self.name, cells)
        else:
            ends = [_end(part) for part in parts]
            lower, upper = ends[0], _without_rounding(ends[0], ends[-1], parts, table)
        self.lower: Floats = np.fmax(lower, -np.inf)
        self.upper: Floats = np.fmin(upper, np.inf)


def _end(part: Outcome) -> Floats:
    values = part.numbers(None, finite=False)
    if not part.is_column and (lost := int((np.isnan(values) & part.is_known()).sum())):
        raise DataError(
            f"{part.name} is not a number in {count(lost, 'row')} whose columns are known. Compute"
            ' that end first, leaving it missing where it is open, or use transform="log".'
        )
    return values


def _without_rounding(lower: Floats, upper: Floats, parts: list[Outcome], table: Table) -> Floats:
    """The upper ends, equal to the lower ones where only their storage tells them apart."""
    stored = [table.stored(part.name) for part in parts if part.is_column]
    types = {column.dtype for column in stored if isinstance(column, Numbers)}
    steps = [np.finfo(dtype).eps for dtype in types if dtype.kind == "f" and len(types) > 1]
    with np.errstate(invalid="ignore"):
        same = np.abs(upper - lower) < max([_ROUNDING, *steps]) * np.abs(lower)
    return np.where(same, lower, upper) if same.any() else upper


def _of_cells(name: str, cells: Cells) -> tuple[Floats, Floats]:
    # The extra place at the end is where the code -1, for a missing cell, points.
    ends = np.full((2, len(cells.distinct) + 1), np.nan)
    sizes, unread = np.bincount(cells.codes + 1, minlength=ends.shape[1])[1:], []
    for position in np.flatnonzero(sizes).tolist():
        if (band := read_band(cells.distinct[position])) is None:
            unread.append(position)
        else:
            ends[:, position] = band
    if unread:
        raise DataError(
            f"Column {name!r} has {count(sizes[unread].sum(), 'cell')} that cannot be read as a"
            f" band without guessing: {listing([as_text(cells.distinct[i]) for i in unread], 4)}."
            " Write each as 0.8, <0.5, >100, 100+, 10-20, 10 to 20 or (10, 20], with a decimal"
            " point and no units or thousands separators; a non-detect needs its limit. Or give two"
            " columns of ends, as in 'lo + hi ~ x'."
        )
    _warn_of_gaps(name, ends)
    return ends[0][cells.codes], ends[1][cells.codes]


def _warn_of_gaps(name: str, ends: Floats) -> None:
    """Questionnaires write 10-19 and 20-29 for bands that meet at 20."""
    lower, upper = np.unique(ends[:, ends[0] < ends[1]], axis=1)
    gaps, widths = lower[1:] - upper[:-1], upper - lower
    if (ends[0] == ends[1]).sum() > 1 or not len(gaps) or gaps.min() < 0:
        return
    # A gap as wide as a band is probably a band that holds no row.
    if (slits := np.flatnonzero((gaps > 0) & (gaps < 0.5 * widths.min()))).size:
        warn(
            f"The bands of {name!r} are taken as written, which leaves {count(len(slits), 'gap')}"
            f" such as {upper[slits[0]]:.12g} to {lower[slits[0] + 1]:.12g} in which no outcome"
            " can lie. That biases sigma; if the bands are meant to meet, write them so.",
            DataWarning,
        )


def ends_of(sample: Sample) -> tuple[Floats, Floats]:
    return sample.extras["lower"], sample.extras["upper"]


class BandReader(Reader):
    outcome: Bands

    def _read_outcome(self, formula: object) -> Bands:
        texts = summands(sides(formula)[0])
        if len(texts) > 2 or not all(texts):
            raise FormulaError(
                "The outcome must be two columns of ends, as in 'lo + hi ~ x', or one column of"
                f" bands, as in 'band ~ x'. The formula is {formula!r}."
            )
        return Bands([split(f"{text} ~ 1")[0] for text in texts], self.table)

    def _refuse(self, faulty: Mask, fault: str, remedy: str) -> None:
        if faulty.any():
            row = self.mask.spread(self.mask.positions, faulty).argmax()
            ends = self.outcome.lower[row], self.outcome.upper[row]
            raise DataError(
                f"{self.outcome.name!r} has {fault} in {count(faulty.sum(), 'row')}, such as"
                f" {ends[0]:.12g} to {ends[1]:.12g} in row {self.table.index[row]}. {remedy}"
            )

    def banded_sample(self, *, positive: bool) -> Sample:
        """The sample, not yet learnt, whose `y` is each band's middle or its one bound.

        With `positive`, a lower end of zero or less is open.
        """
        bands = self.outcome
        lower = np.where(bands.lower > 0, bands.lower, -np.inf) if positive else bands.lower
        self.mask.drop((bands.lower == -np.inf) & (bands.upper == np.inf), f"missing {bands.name}")
        self.mask.drop((lower == -np.inf) & (bands.upper == np.inf), "with no bound above zero")
        self.require()
        weighting, rows = self.weighting(), self.mask.positions
        given, lower, upper = (take(end, rows) for end in (bands.lower, lower, bands.upper))
        self._refuse(given > upper, "its lower end above its upper one", "The lower comes first.")
        self._refuse(
            (given > LARGEST)
            | (upper < -LARGEST)
            | ((given < -LARGEST) & (given > -np.inf))
            | ((upper > LARGEST) & (upper < np.inf)),
            "a value that is infinite or too large",
            "Leave an open end missing.",
        )
        if positive:
            self._refuse(
                upper <= 0,
                "no positive value, and so no logarithm,",
                "Give such rows a positive upper end, or leave out `transform`.",
            )
        y = (np.where(lower > -np.inf, lower, upper) + np.where(upper < np.inf, upper, lower)) / 2
        sample = self.sample(weighting, y, extras={"lower": lower, "upper": upper})
        _require_variety(sample)
        return sample


def _require_variety(sample: Sample) -> None:
    lower, upper = ends_of(sample)
    # Bands that share a stretch are all met by one constant and a sigma of zero.
    if lower.max() < upper.min() or (lower.min() == lower.max() and upper.min() == upper.max()):
        raise IdentificationError(
            f"All {count(sample.count(), 'row')} of {sample.outcome_name!r} allow the values from"
            f" {lower.max():.12g} to {upper.min():.12g}, so there is nothing to explain. Check the"
            f" bands.{sample.dropped.remark()}"
        )

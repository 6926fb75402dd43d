"""Values with a flag that says which are censored, as a laboratory keeps them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import DataError, DataWarning, OptionError, count, listing, warn
from .._types import Floats, Limit, Mask, Positions
from .censoring import Censored, require_finite
from .labels import identity
from .limits import SIGNS, Limits, reached, show_limit
from .rounding import Blurring, at_limit
from .rows import take
from .table import Table

_TRUTHS = dict.fromkeys(("1", "true", "t", "yes", "y"), 1.0)
_TRUTHS |= dict.fromkeys(("0", "false", "f", "no", "n"), 0.0)
_CODES = dict.fromkeys(("<", "<=", "\u2264"), -1.0) | dict.fromkeys((">", ">=", "\u2265"), 1.0)
_CODES["="] = 0.0


def _flagged_side(name: str, left: object, right: object) -> str:
    if left is not None and right is not None:
        raise OptionError(
            f"The flag {name!r} does not say on which side a row is censored, and both `left` and"
            " `right` are set. Pass left=None for the right side, or use the codes '<' and '>'."
        )
    return "right" if left is None else "left"


@dataclass(frozen=True)
class Flags:
    name: str
    # For each row of the table: -1 below its limit, 1 above it, 0 seen, NaN if that is not known.
    sides: Floats
    # The limits that came with the flags.
    given: Limits

    @classmethod
    def request(cls, table: Table, censored: Any, left: Any, right: Any) -> "Flags":
        name = table.resolve("censored", censored)
        labels = table.stored(name).labels().remove_unused_categories()
        words = [str(identity(label)).strip().casefold() for label in labels.categories]
        if set(words) <= _CODES.keys():
            meanings = [*(_CODES[word] for word in words), 0.0]
        elif set(words) <= _TRUTHS.keys():
            sign = SIGNS[_flagged_side(name, left, right)]
            meanings = [*(sign * _TRUTHS[word] for word in words), np.nan]
        else:
            raise DataError(
                "`censored` must hold True and False, 1 and 0, or the codes '<', '>', '=' and"
                f" blank, but {name!r} holds {listing(labels.categories)}. Recode it; a column of"
                " limits belongs in `left` or `right`."
            )
        given = Limits.request(table, left, right)
        # The default of `left` names a side, and is no limit.
        given = Limits(-np.inf, given.right) if given.left == 0 else given
        return cls(name, np.array(meanings)[labels.codes], given)

    def _given(self, table: Table, side: str, rows: Positions | None) -> Floats:
        """NaN where none is given."""
        limit = getattr(self.given, side)
        values = table.numbers(limit, "limits") if isinstance(limit, str) else limit
        values = take(np.broadcast_to(values, table.nrows), rows)
        return np.where(np.isfinite(values), values, np.nan)

    def needs_outcome(self, table: Table) -> Mask:
        """A censored row whose limit is given needs no value."""
        needs = np.ones(table.nrows, dtype=bool)
        for side in self.given.sides:
            needs &= (self.sides != SIGNS[side]) | np.isnan(self._given(table, side, None))
        return needs

    def censor(
        self, name: str, y: Floats, table: Table, rows: Positions | None, blurring: Blurring | None
    ) -> Censored:
        sides, seen = take(self.sides, rows), y
        given = {side: self._given(table, side, rows) for side in SIGNS}
        for side in self.given.sides:
            flagged = sides == SIGNS[side]
            y = np.where(flagged, self._flagged(name, seen, side, given, flagged, blurring), y)
        require_finite(name, y)
        limits, bounds = [], []
        for side, sign in SIGNS.items():
            known = np.where(sides == sign, y, self._others(name, y, side, given[side], sides))
            limit, bound = self._resolved(y, side, known, bool(np.isnan(given[side]).any()))
            # A row that is not flagged stays uncensored, though it equals its limit.
            y = np.where(sides == sign, bound, np.where(y == bound, _inside(y, sign), y))
            limits.append(limit)
            bounds.append(bound)
        both = Limits(limits[0], limits[1], "flagged" if self.name in limits else "all")
        return Censored(y, both, (bounds[0], bounds[1]), sides < 0, sides > 0)

    def _flagged(
        self,
        name: str,
        y: Floats,
        side: str,
        given: dict[str, Floats],
        flagged: Mask,
        blurring: Blurring | None,
    ) -> Floats:
        """The limit of each flagged row: the given one, unless its own value lies inside that."""
        limit, shown = given[side], show_limit(getattr(self.given, side))
        has_both = flagged & ~np.isnan(limit) & ~np.isnan(y)
        reaching, past = reached(
            y, np.nan_to_num(limit, nan=SIGNS[side] * np.inf), SIGNS[side], blurring
        )
        for rows, where, which in (past, "past", "that limit"), (~reaching, "inside", "that value"):
            if differing := int((rows & has_both).sum()):
                warn(
                    f"In {count(differing, 'flagged row')}, {name!r} lies {where} the {side} limit"
                    f" ({shown}). They count as censored at {which}.",
                    DataWarning,
                )
        return np.where(np.isnan(limit) | (has_both & ~reaching), y, limit)

    def _others(self, name: str, y: Floats, side: str, limit: Floats, sides: Floats) -> Floats:
        """The limits of the rows that are not flagged on this side; NaN where unknown."""
        if side not in self.given.sides:
            return limit
        sign = SIGNS[side]
        reaching, past = reached(y, np.nan_to_num(limit, nan=sign * np.inf), sign)
        if contrary := int((past & (sides != sign)).sum()):
            warn(
                f"{name!r} lies past the {side} limit ({show_limit(getattr(self.given, side))}) in"
                f" {count(contrary, 'row')} that {self.name!r} does not flag. They count as"
                " uncensored, and their limits as unknown.",
                DataWarning,
            )
        return np.where(past, np.nan, np.where(reaching, y, limit))

    def _resolved(
        self, y: Floats, side: str, known: Floats, has_gaps: bool
    ) -> tuple[float | str, Limit]:
        """What names the limit of a side, and its value on each row."""
        limit: float | str = getattr(self.given, side)
        if not has_gaps and not np.isnan(known).any():
            return limit, limit if not isinstance(limit, str) and (known == limit).all() else known
        common = common_limit(y, known, SIGNS[side])
        return (self.name, known) if common is None else (common, common)


def common_limit(y: Floats, known: Floats, sign: int) -> float | None:
    """A single known limit, with no other value past it, holds for all rows."""
    gaps = np.isnan(known)
    if gaps.all():
        return sign * np.inf
    limits = known[~gaps]
    outermost = float(limits.min() if sign < 0 else limits.max())
    is_single = at_limit(limits, outermost).all()
    return outermost if is_single and not (sign * y[gaps] > sign * outermost).any() else None


def _inside(values: Floats, sign: int) -> Floats:
    inside: Floats = values - sign * np.maximum(np.spacing(np.abs(values)), 1e-100)
    return inside

"""Why a frame may lack a column: the signs of a file that was read with the wrong options."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, DataWarning, listing, warn
from .._options import suggestion
from .frames import Frame

_SEPARATORS = {";": '";"', "\t": '"\\t"', "|": '"|"', ",": '","', " ": 'r"\\s+"'}
# What pandas and polars call a column without a header.
UNNAMED = re.compile(r"Unnamed: \d+.*|_duplicated_\d+|")
_FIRST_ROWS = 30
# Its byte-order marks, read as Latin-1 or replaced.
_UTF16_MARKS = ("\xff\xfe", "\xfe\xff", "\ufffd\ufffd")


def _separator(name: str, text: str) -> str | None:
    """The separator by which `name` is one of several fields of `text`."""
    for separator, argument in _SEPARATORS.items():
        fields = [field.strip("\"' \r\ufeff") for field in text.split(separator)]
        if name in fields and len(fields) > 1:
            return argument
    return None


def _first_rows(frame: Frame) -> list[tuple[int, str]]:
    """The text in the first rows, of the index too, where pandas puts surplus fields."""
    index = frame.index[:_FIRST_ROWS]
    columns: list[Any] = [index.get_level_values(level) for level in range(index.nlevels)]
    for name in [name for name in frame.keys if name not in frame.repeated][:200]:
        values = frame.values(name)
        if getattr(values, "ndim", 1) == 1:
            columns.append(getattr(values, "iloc", values)[:_FIRST_ROWS])
    return sorted(
        (row, cell) for cells in columns for row, cell in enumerate(cells) if isinstance(cell, str)
    )


def _reading_fault(name: str, frame: Frame) -> str | None:
    keys = list(frame.keys)
    if any("\x00" in key or key.startswith(_UTF16_MARKS) for key in keys):
        return 'The file seems to be in UTF-16: read it with encoding="utf-16".'
    if any(key in (f"\ufeff{name}", f"\xef\xbb\xbf{name}") for key in keys):
        return 'Its name begins with a byte-order mark: read the file with encoding="utf-8-sig".'
    for key in keys:
        if key.encode("latin-1", "replace").decode(errors="replace") == name or (
            "\ufffd" in key and re.fullmatch(re.escape(key).replace("\ufffd", ".{1,2}"), name)
        ):
            return f"The name {key!r} is garbled: give read_csv the file's `encoding`."
        argument = _separator(name, key)
        if argument is not None and (len(keys) == 1 or ";" in key or "\t" in key):
            return (
                f"The header was read as one name, {key[:40]!r}, so the separator is wrong: pass"
                f" sep={argument} to read_csv (`separator` in polars)."
            )
    for row, cell in _first_rows(frame):
        argument = _separator(name, cell) if len(keys) == 1 or ";" in cell or "\t" in cell else None
        if cell.strip() == name or argument is not None:
            also = f" and sep={argument}" if argument else ""
            return (
                f"That name stands in row {row} of the data, so the header is not the file's first"
                " line: skip the lines above it with read_csv's `skiprows` (`skip_rows` in polars)"
                f" or `header`{also}."
            )
    return None


def _naming_fault(name: str, frame: Frame) -> str:
    keys = list(frame.keys)
    if any(isinstance(key, tuple) for key in frame.keys.values()):
        return " The names have several levels: flatten them, or read the file with one `header`."
    if any(key != name and key.strip() == name for key in keys):
        return " Its name has spaces around it: strip them, or pass skipinitialspace=True."
    if any(name in key.split() for key in keys):
        return " In a formula, put backticks around a name with spaces."
    if name in frame.index.names:
        return " It is the index: call .reset_index() first."
    if 2 * sum(bool(UNNAMED.fullmatch(key)) for key in keys) >= len(keys) > 0:
        return (
            " Most have no name, so the header is not the file's first line: see read_csv's"
            " `skiprows` and `header`."
        )
    if 2 * sum(bool(re.fullmatch(r"[-+.\d]+|column_\d+", key)) for key in keys) > len(keys):
        return " They look like a file without its header: see read_csv's `header` and `names`."
    if len(keys) == 1 and re.search("[;\t|,]", keys[0]):
        return " That looks like a whole line: see read_csv's `sep` (`separator` in polars)."
    return ""


def why_absent(name: str, frame: Frame) -> str:
    if (fault := _reading_fault(name, frame)) is not None:
        return f" {fault}"
    known = suggestion(name, frame.keys) or f" They have {listing(frame.keys, 10) or 'none'}."
    return known + _naming_fault(name, frame)


def check_reading(frame: Frame) -> None:
    """Look for the faults that leave the names in place."""
    if not len(frame.index) and any("\r" in key for key in frame.keys):
        raise DataError(
            "The data have no rows, and the names hold line ends: read the file with"
            ' eol_char="\\r" (`lineterminator` in pandas).'
        )
    _check_shift(frame)


def _check_shift(frame: Frame) -> None:
    """If rows end in a separator and the header does not, pandas moves each name one column on."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) != (1, 1):
        return
    if len(index) < 2 or index.names != [None] or not frame.keys:
        return
    last = next(reversed(frame.keys))
    if last in frame.repeated or UNNAMED.fullmatch(last):
        return
    values = frame.values(last)
    if not isinstance(values, np.ndarray) or values.dtype != np.float64:
        return
    if not np.isnan(values[0]).all() or not np.isnan(values).all():
        return
    # Other distinct whole numbers are what filtering or shuffling leaves.
    is_count = index.equals(pd.RangeIndex(1, len(index) + 1))
    if is_count or index.dtype.kind != "i" or not index.is_unique:
        warn(
            f"The last column, {last!r}, is empty and the index looks like data. If the file's rows"
            " end in a separator, every name is on the wrong column: read it with index_col=False.",
            DataWarning,
        )

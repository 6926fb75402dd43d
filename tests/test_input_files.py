"""Mroz as people save it, read with default options: the clean fit, or the cause."""

import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import same_fit

import tobitkit as tk

FORMULA = "hours ~ nwifeinc + educ + région"
COLUMNS = ["hours", "nwifeinc", "educ", "région"]
MROZ = tk.datasets.load("mroz").assign(région=lambda d: np.where(d.city, "cité", "rural"))[COLUMNS]
CSV = MROZ.to_csv(index=False, lineterminator="\n")
HEADER, _, BODY = CSV.partition("\n")


def respelt(label):
    return CSV.replace("rural", label, 20)


# The text or bytes of each file, and the words that must be said unless the fit is the clean one.
FILES = {
    "Windows line ends": (CSV.replace("\n", "\r\n"), None),
    "old Mac line ends": (CSV.replace("\n", "\r"), "eol_char"),
    "byte-order mark": (CSV.encode("utf-8-sig"), None),
    "all quoted": (MROZ.to_csv(index=False, quoting=1), None),
    "empty rows": (CSV.replace("\n0,", "\n,,,\n0,", 3) + ",,,\n\n", None),
    "row numbers": (MROZ.to_csv(), None),
    "decomposed accents": (unicodedata.normalize("NFD", CSV[:5000]) + CSV[5000:], None),
    "wide letters": (respelt("\uff52\uff55\uff52\uff41\uff4c"), None),
    "wide digits": (CSV.replace(",12,", ",\uff11\uff12\u3000,"), None),
    "semicolons": (CSV.replace(",", ";"), 'sep=";"'),
    "tabs": (CSV.replace(",", "\t"), r'sep="\t"'),
    "bars": (CSV.replace(",", "|"), 'sep="|"'),
    "spaces": (CSV.replace(",", " "), r'sep=r"\s+"'),
    "semicolons and decimal commas": (MROZ.to_csv(index=False, sep=";", decimal=","), 'sep=";"'),
    "quoted decimal commas": (MROZ.to_csv(index=False, decimal=","), "`decimal`"),
    "thousands": (MROZ.assign(hours=MROZ.hours.map("{:,}".format)).to_csv(), "`thousands`"),
    "title": ("Labour supply,,,\n" + CSV, "`skiprows`"),
    "bare title": ("Labour supply\n\n" + CSV, "`skiprows`"),
    "separator hint": ("sep=;\n" + CSV.replace(",", ";"), "`skiprows`"),
    "no header": (BODY, "`header`"),
    "header twice": (CSV + HEADER + "\n", "header is among the rows"),
    "units under the header": (f"{HEADER}\nh,k$,years,\n{BODY}", "'h'"),
    "spaces after commas": (CSV.replace(",", ", "), "skipinitialspace"),
    "separator ends rows": (HEADER + "\n" + BODY.replace("\n", ",\n"), "index_col=False"),
    "capital names": (HEADER.upper() + "\n" + BODY, "Did you mean 'HOURS'"),
    "Latin-1": (CSV.encode("cp1252"), "encoding"),
    "UTF-8 read as Latin-1": (CSV.encode().decode("latin-1"), "encoding"),
    "UTF-16": (CSV.encode("utf-16"), "utf-16"),
    "capital labels": (respelt("Rural"), "'Rural'"),
    "padded labels": (respelt("rural "), "'rural '"),
    "full stops": (respelt("rural."), "'rural.'"),
    "lost accents": (CSV.replace("cité", "cite", 20), "'cite'"),
}
READERS = {
    "pandas": lambda file: pd.read_csv(file, encoding_errors="replace"),
    "polars": lambda file: pl.read_csv(
        file, encoding="utf8-lossy", infer_schema_length=None, truncate_ragged_lines=True
    ),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("variant", FILES)
def test_the_clean_fit_or_the_cause(variant, reader):
    content, words = FILES[variant]
    data = READERS[reader](io.BytesIO(content if isinstance(content, bytes) else content.encode()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit, said = tk.tobit(data, FORMULA), ""
        except tk.TobitkitError as error:
            fit, said = None, str(error)
    said += " ".join(str(warning.message) for warning in caught)
    if words is None or words not in said:
        assert fit is not None, said
        same_fit(fit, tk.tobit(MROZ, FORMULA))


def test_a_dot_warns_of_a_column_of_row_numbers():
    with pytest.warns(tk.DataWarning, match="index_col=0"):
        tk.tobit(pd.read_csv(io.StringIO(MROZ.to_csv())), "hours ~ .")

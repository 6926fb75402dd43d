"""A program written against the release 44c541b runs, and gets the same labels and numbers."""

import json
from pathlib import Path

import pytest
import release
from support import quietly

RECORD = json.loads((Path(__file__).parent / "reference" / "release.json").read_text())
# Figures that the release had wrong; tests/test_after_the_fit.py holds the right ones.
CORRECTED = {
    # A row fitted just at the limit inflated the errors of the median's effects.
    "figures: clad": tuple(
        f"/effects median/{column}/" for column in ("std_error", "pvalue", "lower", "upper")
    ),
}


def differences(then, now, path=""):
    """What was lost or changed. A later release may add labels."""
    if isinstance(then, dict) and isinstance(now, dict):
        for label, value in then.items():
            yield from differences(value, now.get(label, "absent"), f"{path}/{label}")
    elif isinstance(then, float):
        if now != pytest.approx(then, rel=1e-7, abs=1e-9):
            yield path, then, now
    elif then != now:
        yield path, then, now


def test_every_name_and_argument_is_kept():
    now = release.interface()
    assert RECORD["interface"].keys() - now.keys() == set()
    for name, parameters in RECORD["interface"].items():
        if parameters is not None:
            assert [p for p in now[name] if p in parameters] == parameters, name
            added = [p for p in now[name] if p not in parameters]
            assert all(kind == "KEYWORD_ONLY" and "_empty" not in d for _, kind, d in added), name


@pytest.mark.parametrize("case", [case for case in RECORD if case != "interface"])
def test_labels_figures_and_seeded_pvalues_are_kept(case):
    with quietly():
        found = differences(RECORD[case], release.CASES[case]())
        assert [d for d in found if not d[0].startswith(CORRECTED.get(case, ()))] == []

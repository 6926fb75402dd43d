"""The tests: what each asks, its methods, and which fits it applies to."""

from typing import NamedTuple

from .._errors import NotApplicableError, OptionError
from .._options import choice

_FORMS = ("expected", "opg", "ad")


class Entry(NamedTuple):
    title: str
    null: str
    # What a rejection shows, to follow "there is evidence that".
    finding: str
    methods: tuple[str, ...]
    one_limit: bool = False
    takes_variables: bool = False


CATALOGUE = {
    "normality": Entry(
        "Conditional moment test of normality",
        "the errors are normal",
        "the errors are not normal",
        _FORMS,
    ),
    "skewness": Entry(
        "Conditional moment test of skewness",
        "the errors have the normal law's skewness, zero",
        "the errors are skewed",
        _FORMS,
    ),
    "kurtosis": Entry(
        "Conditional moment test of kurtosis",
        "the errors have the normal law's kurtosis, three",
        "the errors' tails are heavier or lighter than normal",
        _FORMS,
    ),
    "heteroskedasticity": Entry(
        "Score test of heteroskedasticity",
        "the errors' variance does not depend on the variables tested",
        "the errors' variance changes from row to row",
        (*_FORMS, "hessian", "hessian_exp"),
        takes_variables=True,
    ),
    "reset": Entry(
        "RESET test of functional form",
        "the square and cube of the index add nothing to it",
        "the index is not linear in these terms",
        _FORMS,
    ),
    "omitted": Entry(
        "Score test of omitted variables",
        "the variables tested have zero coefficients",
        "the variables tested belong in the model",
        _FORMS,
        takes_variables=True,
    ),
    "ruud": Entry(
        "Ruud's test of the Tobit against a probit",
        "a probit of being uncensored has the Tobit's coefficients",
        "being uncensored does not follow the equation for the amount",
        _FORMS[:2],
        one_limit=True,
    ),
    "nelson": Entry(
        "Nelson's test of the Tobit's mean",
        "the outcome's mean is the one that the Tobit implies",
        "the Tobit misses the mean of the observed outcome",
        _FORMS[:2],
        one_limit=True,
    ),
    "lin_schmidt": Entry(
        "Lin and Schmidt's test against a two-part model",
        "one equation decides both whether and how much",
        "being uncensored does not follow the equation for the amount",
        _FORMS[:2],
        one_limit=True,
    ),
    "deaton_irish": Entry(
        "Deaton and Irish's test of the number censored",
        "only the Tobit's own censoring puts rows at the limit",
        "the number of rows at the limit is not the Tobit's",
        _FORMS[:2],
        one_limit=True,
    ),
    "symmetry": Entry(
        "Test of symmetric errors",
        "the errors are symmetric about zero",
        "the errors are not symmetric",
        ("moment", "hausman"),
        one_limit=True,
    ),
}
SELECTION_NORMALITY = Entry(
    "Test of normality in the selection model",
    "the two errors are jointly normal and homoskedastic",
    "the errors are not jointly normal with constant variance",
    ("gmm", "pseudo_score"),
)
HAUSMAN = Entry(
    "Hausman test of the Tobit",
    "the Tobit is right, so both estimators have the same coefficients",
    "the Tobit's coefficients differ from the robust ones",
    ("model", "sample"),
    one_limit=True,
)


def default_hausman_method(estimator: str) -> str:
    return "sample" if estimator in ("clad", "scls") else "model"


def look_up(name: object, family: str, limits: int, scaled: bool) -> Entry:
    """The test's entry, or the reason why it does not apply to such a model."""
    if name == "hausman":
        raise OptionError(
            "A Hausman test compares two fits: call tk.hausman(tobit_fit, other_fit)."
        )
    entry = CATALOGUE[choice("name", name, CATALOGUE)]
    if family == "heckman":
        if name == "normality":
            return SELECTION_NORMALITY
        reason = (
            "a Heckman fit, which takes 'normality'. Test its selection equation with diagnose() or"
            " tk.probit"
        )
    elif family == "scls":
        if name == "symmetry":
            return entry
        reason = (
            "SCLS, which assumes only symmetric errors. Test 'symmetry', or fit tk.tobit and test"
            " that"
        )
    elif family not in ("tobit", "probit"):
        reason = (
            f"a {family} fit: it is a test of tk.tobit. tk.hausman compares that with a robust"
            " fit, and tk.lr_test with a two-part one"
        )
    elif entry.one_limit and family == "probit":
        reason = "a probit: it needs the amounts that a Tobit observes"
    elif entry.one_limit and limits != 1:
        reason = (
            f"a Tobit with {'two limits' if limits else 'no limit'}: it is defined for exactly one"
        )
    elif entry.one_limit and scaled:
        reason = "a Tobit with a scale equation: it assumes a constant sigma"
    else:
        return entry
    raise NotApplicableError(f"The test {name!r} does not apply to {reason}.")


def resolve_method(name: str, entry: Entry, method: object, variables: object) -> str:
    if variables is not None and not entry.takes_variables:
        raise OptionError(
            f"The test {name!r} takes no `variables`; 'heteroskedasticity' and 'omitted' do."
        )
    if variables is None and name == "omitted":
        raise OptionError(
            "The test 'omitted' needs the terms to try, such as variables=\"city + I(age**2)\"."
        )
    return entry.methods[0] if method is None else choice("method", method, entry.methods)

"""The tests that several models share: what each asks, and its methods."""

from .._data.formula import right_side
from .._errors import OptionError
from .._estimate.answers import Entry, Inapplicable, Request
from .._estimate.model import Model
from .._options import choice

_FORMS = ("expected", "opg", "robust", "ad")

# Of any estimating equations.
_WEIGHTS = Entry(
    "Test of the sampling weights",
    "the weights carry no information on the outcome, so the unweighted fit is consistent",
    "the weights change what is estimated",
    ("robust",),
    no_bootstrap="this model's test of the weights is asymptotic",
    is_fault=False,
    void="the weights vary only with dummies that the model fits exactly",
)

# Of any model with one normal index.
MOMENT_TESTS = {
    "normality": Entry(
        "Conditional moment test of normality",
        "the errors are normal",
        "the errors are not normal",
        _FORMS,
        moments=("skewness", "kurtosis"),
    ),
    "skewness": Entry(
        "Conditional moment test of skewness",
        "the errors have the normal law's skewness, zero",
        "the errors are skewed",
        _FORMS,
        moments=("skewness",),
    ),
    "kurtosis": Entry(
        "Conditional moment test of kurtosis",
        "the errors have the normal law's kurtosis, three",
        "the errors' tails are heavier or lighter than normal",
        _FORMS,
        moments=("kurtosis",),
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
        moments=("square of the index", "cube of the index"),
    ),
    "omitted": Entry(
        "Score test of omitted variables",
        "the variables tested have zero coefficients",
        "the variables tested belong in the model",
        _FORMS,
        takes_variables=True,
    ),
    "weights": _WEIGHTS._replace(methods=_FORMS[:3], no_bootstrap=None),
}
DISTRIBUTION = Entry(
    "Smooth test of the errors' law",
    "the errors follow the law that was fitted",
    "the errors do not follow the law that was fitted",
    _FORMS[:3],
    void="the Legendre polynomials are collinear with the model's own scores",
)
# Of any likelihood.
SCORE_TESTS = {
    "distribution": DISTRIBUTION,
    **{
        name: MOMENT_TESTS[name]._replace(methods=_FORMS[:3])
        for name in ("heteroskedasticity", "reset", "omitted")
    },
}
# Where the outcomes that a row could have had are unknown.
ROBUST_SCORE_TESTS = {
    name: entry._replace(methods=("robust", "opg")) for name, entry in SCORE_TESTS.items()
}
SCORE_BATTERY = ("distribution", "heteroskedasticity", "reset")
NOT_NORMAL = Inapplicable(
    "belongs to the normal Tobit and probit. This model takes 'distribution',"
    " 'heteroskedasticity', 'reset' and 'omitted'"
)
# Of a Tobit with one limit and a constant sigma.
ONE_LIMIT_TESTS = {
    "ruud": Entry(
        "Ruud's test of the Tobit against a probit",
        "a probit of being uncensored has the Tobit's coefficients",
        "being uncensored does not follow the equation for the amount",
        _FORMS[:3],
        needs_censoring=True,
        void="the probit of being uncensored is separated, or is the Tobit itself",
    ),
    "nelson": Entry(
        "Nelson's test of the Tobit's mean",
        "the outcome's mean is the one that the Tobit implies",
        "the Tobit misses the mean of the observed outcome",
        _FORMS[:3],
        needs_censoring=True,
    ),
    "lin_schmidt": Entry(
        "Lin and Schmidt's test against a two-part model",
        "one equation decides both whether and how much",
        "being uncensored does not follow the equation for the amount",
        _FORMS[:3],
        needs_censoring=True,
    ),
    "deaton_irish": Entry(
        "Deaton and Irish's test of the number censored",
        "only the Tobit's own censoring puts rows at the limit",
        "the number of rows at the limit is not the Tobit's",
        _FORMS[:3],
        needs_censoring=True,
        moments=("count",),
        pivotal=False,
    ),
    "symmetry": Entry(
        "Test of symmetric errors",
        "the errors are symmetric about zero",
        "the errors are not symmetric",
        ("moment", "hausman"),
        needs_censoring=True,
        no_bootstrap="the test assumes no law for the errors",
    ),
    "hausman": Entry(
        "Hausman test of the Tobit",
        "the Tobit is right, so both estimators have the same coefficients",
        "the Tobit's coefficients differ from the robust ones",
        ("model", "sample"),
        needs_censoring=True,
    ),
}
# Those of the first kind that need no `variables`.
MOMENT_BATTERY = ("normality", "skewness", "kurtosis", "heteroskedasticity", "reset")


def look_up(
    model: Model, name: object, method: object = None, variables: object = None
) -> Request | Inapplicable:
    """The test with its options checked, or the reason why it does not apply to such a model."""
    part, _, within = str(name).partition(".")
    if within and part in model.parts():
        if within == "weights":
            return Inapplicable("is a test of the whole model: ask for 'weights'")
        found = look_up(model.parts()[part], within, method, variables)
        return found._replace(part=part) if isinstance(found, Request) else found
    offered = {"weights": _WEIGHTS, **model.tests()}
    name = choice("name", name, {**MOMENT_TESTS, **SCORE_TESTS, **ONE_LIMIT_TESTS, **offered})
    entry = offered.get(name, model.other_tests())
    if isinstance(entry, Inapplicable):
        return entry
    terms = None if variables is None else right_side(variables, "variables")
    if terms is not None and not entry.takes_variables:
        raise OptionError(
            f"The test {name!r} takes no `variables`; 'heteroskedasticity' and 'omitted' do."
        )
    if terms is None and name == "omitted":
        raise OptionError(
            "The test 'omitted' needs the terms to try, such as variables=\"city + I(age**2)\"."
        )
    form = entry.methods[0] if method is None else choice("method", method, entry.methods)
    return Request(name, form, entry, terms)

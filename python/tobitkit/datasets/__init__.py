"""Two public data sets, with the column names of Wooldridge's textbook."""

from importlib import resources as _resources

import pandas as _pd

from .._options import choice as _choice

__all__ = ["describe", "load"]

_SOURCE = (
    "Distributed with Wooldridge's Introductory Econometrics, and taken from the Python package "
    "`wooldridge` (MIT licence)."
)
_DESCRIPTIONS = {
    "mroz": """753 married women in 1975, from the Panel Study of Income Dynamics; 428 worked.

inlf: 1 if she worked. hours: her hours that year. wage, lwage: her hourly earnings and their
logarithm, missing if she did not work. repwage: the wage she reported in 1976. age, educ: her age
and schooling in years. exper, expersq: her years of work and their square. kidslt6, kidsge6:
children under 6, and from 6 to 18. faminc: family income. nwifeinc: the same without her earnings,
in thousands. mtr: her marginal federal tax rate. hushrs, husage, huseduc, huswage: her husband's
hours, age, schooling and wage. motheduc, fatheduc: her parents' schooling. unem: the county's
unemployment rate. city: 1 in a metropolitan area.

Mroz, T. A. (1987). The sensitivity of an empirical model of married women's hours of work to
economic and statistical assumptions. Econometrica 55, 765-799.""",
    "affairs": """601 married readers of Psychology Today; 150 reported an affair.

naffairs: affairs in the past year, in bands up to 12. affair: 1 if any. male, kids: 1 for a man,
and for a parent. age, yrsmarr, educ: age, length of marriage and schooling in years. occup:
occupation, from 1 to 7. relig: religiousness, from 1 to 5, with dummies vryrel (5), smerel (4),
slghtrel (3) and notrel (2). ratemarr: happiness of the marriage, from 1 to 5, with dummies vryhap
(5), hapavg (4), avgmarr (3) and unhap (2). id: the respondent's number.

Fair, R. C. (1978). A theory of extramarital affairs. Journal of Political Economy 86, 45-61.""",
}


def load(name: str) -> _pd.DataFrame:
    """A fresh copy of "mroz" or "affairs"."""
    file = _resources.files(__name__) / f"{_choice('name', name, _DESCRIPTIONS)}.csv"
    with file.open("rb") as stream:
        return _pd.read_csv(stream)


def describe(name: str) -> str:
    """The columns of a data set, and who made it."""
    return f"{_DESCRIPTIONS[_choice('name', name, _DESCRIPTIONS)]}\n{_SOURCE}"

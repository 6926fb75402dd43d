"""Endogenous regressors, their instruments, and the first stage that those make."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .. import _core
from .._errors import FormulaError, IdentificationError, count, listing
from .._options import suggestion
from .design import Design
from .equation import Equation
from .expression import Expression
from .formula import sides
from .reader import Reader
from .sample import Sample
from .terms import Terms, parse

# A term, as the names of the factors that it multiplies.
Product = frozenset[str]


def _products(terms: Terms) -> dict[Product, set[str]]:
    """Each term but the intercept, with its variables."""
    return {
        frozenset(terms.factors[i].name for i in product): {
            name for i in product for name in terms.factors[i].variables
        }
        for product in terms.products
        if product
    }


def _named(products: Iterable[Product]) -> str:
    return listing(":".join(sorted(product)) for product in products)


def joined(regressors: Terms, instruments: Terms, without: Iterable[Product] = ()) -> Terms:
    """The regressors, less some, followed by the instruments. The intercept is the former's."""
    left_out, numbers = set(without), dict[str, int]()
    factors, products = dict[int, Expression](), {}
    for terms, passed_over in (regressors, left_out), (instruments, {Product()}):
        for product, constant in terms.products.items():
            own = [terms.factors[i] for i in product]
            if frozenset(factor.name for factor in own) not in passed_over:
                key = tuple(numbers.setdefault(factor.name, len(numbers)) for factor in own)
                factors |= dict(zip(key, own, strict=True))
                products[key] = constant
    return Terms(f"{regressors.text} + {instruments.text}", factors, products)


class Instruments:
    """The option `instruments`, read against the outcome's terms.

    A term is endogenous if it has all the variables of one that is named: x brings I(x**2) along.
    """

    def __init__(self, reader: Reader, text: object) -> None:
        left, right = sides(text, "instruments")
        listed = _products(parse(left, reader.table)) if left else {}
        if not listed:
            raise FormulaError(
                "`instruments` names the endogenous regressors on the left and their instruments on"
                f" the right, as in 'income ~ z1 + z2', but is {text!r}."
            )
        regressors = reader.equations["outcome"].terms
        besides = (*reader.outcome.variables, *regressors.variables)
        self.terms = parse(right, reader.table, besides)
        self._listed = list(listed.values())
        own, excluded = _products(regressors), _products(self.terms)
        for product, names in listed.items():
            if not names or not any(names <= others for others in own.values()):
                raise FormulaError(
                    f"The endogenous regressor {_named([product])} is not in the formula. Put it"
                    f" there too.{suggestion(min(product), regressors.variables)}"
                )
        if twice := [product for product in excluded if product in own]:
            raise IdentificationError(
                f"The instrument {_named(twice)} is also a regressor. List only those that the"
                " formula leaves out; the exogenous regressors join the first stage by themselves."
            )
        outcome = {*reader.outcome.variables}
        if made := [
            p for p, names in excluded.items() if names & outcome or self._is_endogenous(names)
        ]:
            raise IdentificationError(
                f"The instrument {_named(made)} is made from the outcome or from an endogenous"
                " regressor, so it is endogenous too. Leave it out."
            )
        if not excluded:
            raise IdentificationError(
                f"There is no instrument for {_named(listed)}. Name at least one on the right of"
                " `instruments`."
            )
        first = joined(
            regressors, self.terms, [p for p, v in own.items() if self._is_endogenous(v)]
        )
        reader.equations["first"] = Equation(first, reader.table)

    def _is_endogenous(self, variables: set[str]) -> bool:
        return any(named <= variables for named in self._listed)

    def endogenous(self, sample: Sample) -> dict[str, int]:
        """The outcome's endogenous columns, with their positions."""
        outcome, columns = sample.equations["outcome"], set[int]()
        for named in self._listed:
            columns |= set.intersection(*(set(outcome.entered[name]) for name in named))
        return {outcome.names[j]: j for j in sorted(columns)}

    def excluded(self, sample: Sample) -> range:
        """The first stage's columns that are not the outcome's."""
        endogenous, first = self.endogenous(sample), sample.equations[first_role(sample)]
        shared = [name for name in sample.equations["outcome"].names if name not in endogenous]
        if first.names[: len(shared)] != shared:
            raise FormulaError(
                "The factors get other dummies in the first stage than in the formula. Give the"
                " formula an intercept, or make the endogenous dummies columns of their own."
            )
        return range(len(shared), len(first.names))

    def check(self, sample: Sample) -> None:
        """Say which columns leave the first stage unidentified, if any do."""
        endogenous, outcome = self.endogenous(sample), sample.design("outcome")
        excluded = sample.design(first_role(sample)).select(self.excluded(sample))
        if sample.nrows <= len(outcome.names) + len(excluded.names):
            return
        own = outcome.select(list(endogenous.values()))
        exogenous = outcome.select([j for j, n in enumerate(outcome.names) if n not in endogenous])
        if lost := _dependent([exogenous], own):
            raise IdentificationError(
                f"The endogenous regressor {listing(lost)} is constant, or collinear with the other"
                " regressors. Leave it out, or those."
            )
        spare = _dependent([outcome], excluded)
        for name in spare:
            if _dependent([outcome], excluded.select([excluded.names.index(name)])):
                raise IdentificationError(
                    f"The instrument {name!r} is constant, or collinear with the regressors, so it"
                    " adds nothing to them. Leave it out, or use another."
                )
        repeated = _dependent([exogenous], excluded)
        if (usable := len(excluded.names) - len(repeated)) < len(endogenous):
            raise IdentificationError(
                f"There are fewer instruments ({usable}) than endogenous regressors"
                f" ({len(endogenous)}: {listing(endogenous)})."
                + f" Collinear with earlier ones: {listing(repeated)}." * bool(repeated)
                + f" Add {count(len(endogenous) - usable, 'instrument')} at least."
            )
        if lost := _dependent([exogenous, excluded], own):
            raise IdentificationError(
                f"The instruments are collinear with the regressors: they fit {listing(lost)}"
                " exactly, so they cannot be exogenous unless it is. Use others."
            )

    def all_terms(self, sample: Sample) -> Sample:
        """The sample with one equation, in which the instruments follow the regressors."""
        terms = joined(sample.equations["outcome"].terms, self.terms)
        equations = {"outcome": Equation(terms, sample.table)}
        return replace(sample, equations=equations, fresh={}, drops_separated=False).learn()


def first_role(sample: Sample) -> str:
    """Several endogenous regressors have a role each, and share one equation."""
    return next(role for role in sample.equations if role != "outcome")


def _dependent(earlier: Sequence[Design], later: Design) -> list[str]:
    """The columns of `later` that those before them span."""
    columns = [column for design in earlier for column in design.columns]
    kept = set(_core.independent_columns(later.nrows, columns + later.columns))
    return [name for j, name in enumerate(later.names, len(columns)) if j not in kept]

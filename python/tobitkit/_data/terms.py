"""One side of a formula as factors and their products, and the mistakes that would pass unseen."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import DataWarning, FormulaError, TobitkitError, listing, warn
from .expression import Expression, Source, backtick_advice, read_source, resolve
from .formula import quote, replace_factors
from .misread import UNNAMED
from .table import Table

_TOKEN = r"`[^`]*`|[^\W\d][\w.]*|[01]"
_PLAIN = re.compile(rf"\s*({_TOKEN})(\s*\+\s*({_TOKEN}))*\s*")
_POWER = re.compile(r"(_\d+_|\(\s*_\d+_\s*\))\s*(\^|\*\*)\s*([\d.]*)")
_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


@dataclass(frozen=True)
class Terms:
    text: str
    factors: dict[int, Expression]
    # The factors that each term multiplies, and the number that scales it.
    products: dict[tuple[int, ...], float]

    @property
    def intercept(self) -> bool:
        return () in self.products

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for f in self.factors.values() for name in f.variables))

    @property
    def plain(self) -> bool:
        """Whether it is just a sum of columns."""
        return all(factor.code is None for factor in self.factors.values()) and all(
            len(product) < 2 and constant == 1 for product, constant in self.products.items()
        )

    @cached_property
    def categories(self) -> set[str]:
        """The variables that stand alone inside C()."""
        return {name for factor in self.factors.values() for name in factor.categories.values()}

    @cached_property
    def transformed(self) -> set[str]:
        """The variables that arithmetic or a function is applied to."""
        return {name for factor in self.factors.values() for name in factor.operands.values()}

    @cached_property
    def functions(self) -> set[str]:
        return {name for factor in self.factors.values() for name in factor.functions}

    @property
    def tolerated(self) -> set[str]:
        """The variables whose missing values it tests for or fills in."""
        return {name for factor in self.factors.values() for name in factor.tolerated}


def parse(text: str, table: Table, others: Collection[str] = ()) -> Terms:
    """A dot stands for every column but `others`."""
    if not text:
        raise FormulaError(
            "The formula has no terms after '~'. Write 'y ~ 1' for a constant alone."
        )
    if not _PLAIN.fullmatch(text):
        return _Parser(text, table, others).terms()
    tokens = re.findall(_TOKEN, text)
    names = dict.fromkeys(table.find(token.strip("`")) for token in tokens if token not in "01")
    constants = ["1", *(token for token in tokens if token in "01")]
    products: dict[tuple[int, ...], float] = {(): 1.0} if constants[-1] == "1" else {}
    products |= {(i,): 1.0 for i in range(len(names))}
    factors = {i: Expression(name, variables=[name]) for i, name in enumerate(names)}
    return Terms(text, factors, products)


class _Parser:
    """Numbers the factors, so that formulaic meets no name, and watches what it does to them."""

    def __init__(self, text: str, table: Table, others: Collection[str]) -> None:
        self._text, self._table, self._others = text, table, others
        self._numbers: dict[Source, int] = {}
        self._sources: list[Source] = []
        self._cautions: list[str] = []

    def _alias(self, source: Source) -> str:
        if source not in self._numbers:
            self._numbers[source] = len(self._sources)
            self._sources.append(source)
        return f" _{self._numbers[source]}_ "

    def _typed(self, *factors: int) -> str:
        sources = [self._sources[i] for i in factors]
        return ":".join(quote(s.name) if s.is_column else s.name for s in sources)

    def _restored(self, outline: str) -> str:
        return re.sub(r" ?_(\d+)_ ?", lambda match: self._typed(int(match[1])), outline).strip()

    def _is_quantity(self, factor: int) -> bool:
        """Whether it is surely a number, and more than a dummy."""
        source = self._sources[factor]
        if not source.is_column:
            return not re.search(r"""^(C|hashed)\(|["'<>=]""", source.name)
        if source.name not in self._table or not self._table.stored(source.name).holds_numbers:
            return False
        values = self._table.numbers(source.name, "a regressor")
        return not np.isin(values[~np.isnan(values)], (0, 1)).all()

    def _removal(self, left: list[tuple[int, ...]], right: list[tuple[int, ...]]) -> None:
        present = {frozenset(product) for product in left}
        for product in right:
            names = [self._sources[i].name for i in product]
            if frozenset(product) in present or set(names) <= set(self._others):
                continue
            advice = "To subtract one column from another, write I(a - b)."
            try:
                for i in product:
                    if self._sources[i].is_column:
                        self._table.find(self._sources[i].name)
            except FormulaError as error:
                advice = str(error)
            self._cautions.append(
                f"'- {self._typed(*product)}' removes nothing, since no such term comes before it."
                f" {advice}"
            )

    def _watch(
        self, operator: str, left: list[tuple[int, ...]], right: list[tuple[int, ...]]
    ) -> None:
        if operator == "-":
            self._removal(left, right)
            return
        if operator in ("**", "^"):
            right = left
        if min(len(left), len(right)) != 1:
            return
        shared = {i for product in left for i in product} & {i for p in right for i in p}
        if twice := [self._typed(i) for i in sorted(shared) if self._is_quantity(i)]:
            self._cautions.append(
                f"{twice[0]} is crossed with itself, which leaves it as it is. For its square,"
                f" write I({twice[0]}**2)."
            )
        elif operator == "/" and any(self._is_quantity(i) for product in left for i in product):
            self._cautions.append(
                "'a / b' means a + a:b, and does not divide. For a ratio, write I(a / b)."
            )

    def _outline(self) -> str:
        outline = replace_factors(
            self._text, lambda text: self._alias(read_source(text, self._table))
        )
        if power := _POWER.search(outline):
            raise FormulaError(
                f"In a formula, {self._restored(power[0])} crosses a term with itself and leaves it"
                f" as it is. For a power, write I({self._restored(power[1])}**{power[3] or 2})."
            )
        if "|" in outline:
            raise FormulaError(
                "A formula has one part here: '|' is not supported. Write C(g) for fixed effects."
            )
        return outline

    def terms(self) -> Terms:
        from .grammar import expand

        outline, typed = self._outline(), len(self._sources)
        if _DOT.search(outline):
            rest = [self._alias(Source(n)) for n in self._table.names if n not in self._others]
            outline = _DOT.sub(f"({'+'.join(rest) or 1})", outline)
        try:
            products = expand(outline, self._watch)
        except TobitkitError:
            raise
        except Exception as error:
            reason = self._restored(str(error).partition("\n")[0])
            advice = backtick_advice(self._text, self._table)
            raise FormulaError(
                f"Cannot read {self._text!r} as a formula: {reason}{advice}"
            ) from None
        used = dict.fromkeys(i for product in products for i in product)
        factors = {i: resolve(self._sources[i], self._table) for i in used}
        dotted = frozenset(factors[i].name for i in used if i >= typed)
        if unnamed := sorted(filter(UNNAMED.fullmatch, dotted)):
            self._cautions.append(
                f"the dot takes in {listing(unnamed)}, which had no header. If that numbers the"
                " rows, drop it, or read the file with index_col=0."
            )
        for caution in dict.fromkeys(self._cautions):
            warn(f"In {self._text!r}, {caution}", DataWarning)
        return Terms(self._text, factors, products)

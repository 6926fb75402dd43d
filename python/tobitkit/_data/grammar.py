"""formulaic's algebra of terms. It sees only numbered factors, never a name or a level.

Importing formulaic is slow, so this module is imported only where a formula needs it.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import pandas as pd
from formulaic import Formula
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from .._errors import DataError
from .._options import MOST_COLUMNS

# The factors that a term multiplies; none for the intercept.
Product: TypeAlias = tuple[int, ...]
# Is shown each operator, with the terms on its left and on its right.
Watcher: TypeAlias = Callable[[str, list[Product], list[Product]], None]


def _product(term: Any) -> Product:
    return tuple(int(f.expr.strip("_")) for f in term.factors if f.eval_method.value == "lookup")


def _constant(term: Any) -> float:
    constant = 1.0
    for factor in term.factors:
        if factor.eval_method.value == "literal":
            constant *= float(factor.expr)
    return constant


def _require_few(terms: int, most: int = MOST_COLUMNS) -> None:
    if terms > most:
        raise DataError(
            f"The formula would have more than {MOST_COLUMNS:,} columns, which is the limit. Use"
            " fewer interactions."
        )


def _crossed(terms: Any, times: int) -> Any:
    """formulaic's power, a step at a time, so that it stops when it is complete or too large."""
    crossed = terms
    for _ in range(times - 1):
        _require_few(len(crossed) * len(terms), 200 * MOST_COLUMNS)
        before, crossed = crossed, OrderedSet(a * b for a in crossed for b in terms)
        _require_few(len(crossed))
        if len(crossed) == len(before):
            break
    return crossed


def _apply(operator: Any, watch: Watcher, *operands: Any) -> Any:
    left, right = ((), *operands)[-2:]
    watch(operator.symbol, [_product(term) for term in left], [_product(term) for term in right])
    if operator.symbol in ("**", "^") and re.fullmatch(r"[1-9]\d*", str(next(iter(right)))):
        return _crossed(left, int(str(next(iter(right)))))
    if operator.symbol in ("*", ":"):
        _require_few(len(left) * len(right), 20 * MOST_COLUMNS)
    terms = operator.to_terms(*operands)
    if operator.symbol != "-":
        _require_few(len(terms))
    return terms


class _Resolver(DefaultOperatorResolver):  # type: ignore[misc]
    def __init__(self, watch: Watcher) -> None:
        super().__init__()
        self._watch = watch

    def _watched(self, operator: Any) -> Any:
        if operator.symbol not in ("-", "*", ":", "/", "**", "^"):
            return operator
        return Operator(
            operator.symbol,
            arity=operator.arity,
            precedence=operator.precedence,
            associativity=operator.associativity,
            fixity=operator.fixity,
            to_terms=lambda *operands: _apply(operator, self._watch, *operands),
        )

    @functools.cached_property
    def operators(self) -> list[Any]:
        return [self._watched(operator) for operator in super().operators]


def expand(outline: str, watch: Watcher) -> dict[Product, float]:
    """The terms of a right side in factors _0_, _1_, ..., each with the number that scales it."""
    parser = DefaultFormulaParser(operator_resolver=_Resolver(watch))
    return {_product(term): _constant(term) for term in Formula(f"~ {outline}", _parser=parser)}


@functools.lru_cache(maxsize=64)
def full_rank(
    products: tuple[Product, ...], spanning: frozenset[int]
) -> list[list[list[tuple[int, bool]]]]:
    """For each term the blocks of its columns: their factors, and whether each loses a level.

    The `spanning` factors are those whose columns add up to a constant.
    """
    text = " + ".join(":".join(f"_{i}_" for i in product) or "1" for product in products)
    stand_ins = {
        f"_{i}_": pd.Categorical([0, 1]) if i in spanning else [0.0, 1.0]
        for product in products
        for i in product
    }
    matrix = Formula(f"0 + {text}").get_model_matrix(pd.DataFrame(stand_ins), output="numpy")
    return [
        [
            [(int(part.factor.expr.strip("_")), part.reduced) for part in block.factors]
            for block in term.scoped_terms
        ]
        for term in matrix.model_spec.structure
    ]

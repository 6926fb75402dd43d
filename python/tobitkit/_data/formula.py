"""Reading a formula: its sides, its variables, and the mistakes that would pass silently."""

import ast
import builtins
import re
from dataclasses import dataclass, field
from typing import Any

from .._errors import FormulaError
from .table import Table

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_PLAIN = re.compile(rf"\s*({_NAME}|[01])(\s*\+\s*({_NAME}|[01]))*\s*")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_POWER = re.compile(r"(\w[\w.]*|\((?:\s*[\w.]+\s*)\))\s*(\^|\*\*)\s*([\d.]*)")


def _outline(text: str) -> str:
    """The text with quotes, braces and calls' arguments blanked, leaving its own operators."""
    letters = list(_QUOTED.sub(lambda match: "_" * len(match[0]), text))
    depth, previous = 0, ""
    for position, letter in enumerate(letters):
        opens_code = letter in "{[" or (letter == "(" and (depth or re.match(r"\w", previous)))
        depth += bool(opens_code)
        previous = letter
        if depth:
            letters[position] = "_"
            depth -= letter in ")]}"
    return "".join(letters)


def split(formula: object, argument: str = "formula") -> tuple[str, str]:
    """The outcome and the right side."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"`{argument}` must be text such as 'y ~ x1 + x2', not a {type(formula).__name__}."
        )
    outline = _outline(formula) if re.search(r"[`\"'({]", formula) else formula
    left, tilde, _ = outline.partition("~")
    if not tilde or outline.count("~") > 1 or not left.strip():
        raise FormulaError(f"`{argument}` must have the form 'y ~ x1 + x2', but is {formula!r}.")
    outcome = formula[: len(left)].strip()
    if re.search(r"[-+*/:|<>=^]", left):
        raise FormulaError(
            f"The outcome must be one column or one expression. Write I({outcome}) to compute it."
        )
    return outcome, formula[len(left) + 1 :].strip()


def right_side(text: object, argument: str) -> str:
    """Terms given with or without a leading tilde."""
    if not isinstance(text, str) or "~" in _outline(terms := text.strip().removeprefix("~")):
        raise FormulaError(
            f"`{argument}` must be a right side such as '~ educ + age', not {text!r}."
        )
    return terms.strip()


def quote(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


@dataclass
class Terms:
    """One side of a formula."""

    text: str
    variables: list[str] = field(default_factory=list)
    # The variables that stand alone inside C().
    categories: set[str] = field(default_factory=set)
    # Without formulaic: just the variables, and the intercept if there is one.
    plain: bool = False
    intercept: bool = True
    # For each term, the variables that it may expand into dummies.
    expanding: list[list[str]] = field(default_factory=list)
    # Whether an expression, not a variable, is made into categories.
    computed_categories: bool = False
    # The variables that arithmetic or a function is applied to.
    transformed: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)


def parse(text: str, table: Table, others: tuple[str, ...] = ()) -> Terms:
    """A dot stands for every column but `others`."""
    if not text:
        raise FormulaError(
            "The formula has no terms after '~'. Write 'y ~ 1' for a constant alone."
        )
    if _PLAIN.fullmatch(text):
        tokens = re.findall(rf"{_NAME}|[01]", text)
        names = list(dict.fromkeys(token.strip("`") for token in tokens if token not in "01"))
        if absent := [name for name in names if name not in table]:
            raise table.absent(absent[0])
        constants = ["1", *(token for token in tokens if token in "01")]
        return Terms(
            text,
            names,
            plain=True,
            intercept=constants[-1] == "1",
            expanding=[[name] for name in names],
        )
    outline = _outline(text)
    if power := _POWER.search(outline):
        base, exponent = text[power.start(1) : power.end(1)], power[3] or "2"
        raise FormulaError(
            f"In a formula, {text[power.start() : power.end()].strip()} crosses a term with itself"
            f" and leaves it as it is. For a power, write I({base}**{exponent})."
        )
    if "|" in outline:
        raise FormulaError(
            "A formula has one part here: '|' is not supported. Write C(g) for fixed effects."
        )
    if dot := re.search(r"(?<![\w.])\.(?![\w.])", outline):
        rest = " + ".join(quote(name) for name in table.names if name not in others) or "1"
        return parse(f"{text[: dot.start()]}({rest}){text[dot.end() :]}", table, others)
    return _parse_with_formulaic(text, table)


def _parse_with_formulaic(text: str, table: Table) -> Terms:
    from formulaic import Formula

    try:
        parsed = list(Formula(f"~ {text}"))
    except Exception as error:
        spaced = [name for name in table.names if not name.isidentifier() and name in text]
        advice = f" Put backticks around the name: `{spaced[0]}`." if spaced else ""
        reason = str(error).partition("\n")[0]
        raise FormulaError(f"Cannot read {text!r} as a formula: {reason}{advice}") from None
    terms = Terms(text, intercept=any(str(term) == "1" for term in parsed))
    for term in parsed:
        terms.expanding.append([])
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                if factor.expr not in table:
                    raise table.absent(factor.expr)
                terms.variables.append(factor.expr)
                terms.expanding[-1].append(factor.expr)
            elif factor.eval_method.value == "python":
                _read_code(factor.expr, table, terms)
    terms.variables = list(dict.fromkeys(terms.variables))
    return terms


def _read_code(code: str, table: Table, terms: Terms) -> None:
    from formulaic.transforms import TRANSFORMS

    aliases = {f"_quoted_{i}": name for i, name in enumerate(re.findall(r"`([^`]*)`", code))}
    placeholders = iter(aliases)
    try:
        tree = ast.parse(
            re.sub(r"`[^`]*`", lambda _: next(placeholders), code).strip(), mode="eval"
        )
    except SyntaxError:
        raise FormulaError(f"The term {code} is not a valid Python expression.") from None
    nodes: list[Any] = list(ast.walk(tree))
    if any(isinstance(node, ast.BitXor) for node in nodes):
        raise FormulaError(
            f"In {code}, '^' is Python's exclusive or. For a power, write"
            f" {code.replace('^', '**').replace(' ** ', '**')}."
        )
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = [call.func for call in calls]
    called += [
        n.value
        for n in nodes
        if isinstance(n, ast.Attribute) and getattr(n.value, "id", "") in ("np", "contr")
    ]
    categorised = [c.args[0] for c in calls if getattr(c.func, "id", "") == "C" and c.args]
    terms.computed_categories |= not all(isinstance(node, ast.Name) for node in categorised)
    quoted = [c.args[0] for c in calls if getattr(c.func, "id", "") == "Q" and c.args]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    for node in nodes:
        if isinstance(node, ast.Constant) and node in quoted:
            name = str(node.value)
        elif isinstance(node, ast.Name) and node.id not in bound:
            name = aliases.get(node.id, node.id)
        else:
            continue
        if name in table and node not in called:
            terms.variables.append(name)
            (terms.categories if node in categorised else terms.transformed).add(name)
            if node in categorised or node in quoted:
                terms.expanding[-1].append(name)
        elif name in TRANSFORMS or hasattr(builtins, name):
            terms.functions.add(name)
        elif node in called:
            advice = (
                "C()" if name in ("factor", "as.factor", "c") else f"np.{name}() if NumPy has it"
            )
            raise FormulaError(
                f"A formula has no function {name}(). Use {advice}, or compute a column first."
            )
        else:
            raise table.absent(name)

"""The text of a formula: its sides, and where each name or piece of code begins and ends."""

import itertools
import keyword
import re
from collections.abc import Callable

from .._errors import FormulaError

QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
WORD = r"""[^-\s+*/:^|~()\[\]{}`'"%,<>=!&]+"""
_START = re.compile(rf"{QUOTED}|%in%|\{{|{WORD}", re.S)
_BRACKET = re.compile(rf"{QUOTED}|[][(){{}}]", re.S)
_ATTRIBUTE = re.compile(r"\.[^\W\d][\w.]*")
_NO_FACTOR = re.compile(r"""[0-9.]+|%in%|["'].*""", re.S)


def _past_brackets(text: str, start: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(text, start):
        if match[0] in "([{":
            depth += 1
        elif match[0] in ")]}":
            depth -= 1
        if depth == 0:
            return match.end()
    raise FormulaError(f"Cannot read {text!r} as a formula: a {text[start]!r} is never closed.")


def _past_factor(text: str, end: int) -> int:
    """Past the calls, subscripts and attributes that follow a name."""
    while True:
        if text.startswith(("(", "["), end):
            end = _past_brackets(text, end)
        elif attribute := _ATTRIBUTE.match(text, end):
            end = attribute.end()
        else:
            return end


def replace_factors(text: str, replacement: Callable[[str], str]) -> str:
    """The text with each name, call and expression in braces replaced. Its operators stay."""
    pieces, position = [], 0
    while match := _START.search(text, position):
        start, end = match.span()
        if _NO_FACTOR.fullmatch(match[0]):
            pieces.append(text[position:end])
        else:
            end = _past_brackets(text, start) if match[0] == "{" else _past_factor(text, end)
            pieces += [text[position:start], replacement(text[start:end])]
        position = end
    return "".join(pieces) + text[position:]


def _outline(text: str) -> str:
    if not re.search(r"[`({\[]", text):
        return text
    return replace_factors(text, lambda factor: "_" * len(factor))


def sides(formula: object, argument: str = "formula") -> tuple[str, str]:
    """The text on each side of the tilde. The left may be empty, or hold several columns."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"`{argument}` must be text such as 'y ~ x1 + x2', not a {type(formula).__name__}."
        )
    outline = _outline(formula)
    if outline.count("~") != 1:
        raise _malformed(formula, argument)
    tilde = outline.index("~")
    return formula[:tilde].strip(), formula[tilde + 1 :].strip()


def _malformed(formula: object, argument: str) -> FormulaError:
    return FormulaError(f"`{argument}` must have the form 'y ~ x1 + x2', but is {formula!r}.")


def split(formula: object, argument: str = "formula") -> tuple[str, str]:
    """The one outcome, and the right side."""
    outcome, terms = sides(formula, argument)
    if not outcome:
        raise _malformed(formula, argument)
    if re.search(r"[-+*/:|<>=^]", _outline(outcome)):
        ends = " For the two ends of a band, use tk.intreg." if len(summands(outcome)) == 2 else ""
        raise FormulaError(
            f"The outcome must be one column or one expression. Write I({outcome}) to compute"
            f" it.{ends}"
        )
    return outcome, terms


def summands(text: str) -> list[str]:
    """The pieces between the plus signs that stand outside every name and call."""
    signs = [-1, *(sign.start() for sign in re.finditer(r"\+", _outline(text))), len(text)]
    return [text[start + 1 : stop].strip() for start, stop in itertools.pairwise(signs)]


def right_side(text: object, argument: str) -> str:
    """Terms given with or without a leading tilde."""
    if not isinstance(text, str) or "~" in _outline(terms := text.strip().removeprefix("~")):
        raise FormulaError(
            f"`{argument}` must be a right side such as '~ educ + age', not {text!r}."
        )
    return terms.strip()


def quote(name: str) -> str:
    """A column's name as a formula must write it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"

"""One factor of a formula: a column, or Python code in which every column has a safe name."""

import ast
import builtins
import keyword
import re
from dataclasses import dataclass, field
from typing import Any

from .._errors import FormulaError
from .formula import QUOTED, WORD
from .table import Table

_LETTER = r"[^\x00-\x7f\s]"
_TOKEN = re.compile(rf"{QUOTED}|(?<![\w.])(?:[A-Za-z_]|{_LETTER})(?:[\w.]|{_LETTER})*", re.S)
_COLUMN = re.compile(rf"`([^`]*)`|({WORD})|\{{\s*([A-Za-z_]\w*)\s*\}}")
_MODULES = ("np", "contr")
_ASK_IF_MISSING = {
    *("isna", "isnull", "notna", "notnull", "fillna"),
    *("isnan", "isfinite", "nan_to_num"),
}
_LOGICAL = ast.BitAnd | ast.BitOr
_SIGNS = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow | ast.USub
_ARITHMETIC = ast.BinOp | ast.UnaryOp | ast.Name | ast.Load | ast.Constant | _SIGNS


@dataclass
class Expression:
    # As the names of parameters show it.
    name: str
    # None for a bare column.
    code: str | None = None
    # By the name that the code gives it, each column that stands alone in C(), and each other.
    categories: dict[str, str] = field(default_factory=dict)
    operands: dict[str, str] = field(default_factory=dict)
    functions: set[str] = field(default_factory=set)
    methods: set[str] = field(default_factory=set)
    # The columns whose missing values it tests for or fills in.
    tolerated: set[str] = field(default_factory=set)
    # Whether it can make labels out of numbers.
    makes_labels: bool = False
    # Whether it is sums, products and powers alone: row by row, and the same in NumPy and pandas.
    is_arithmetic: bool = False
    variables: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Source:
    """A factor as it was typed, before its names are looked up in the data."""

    name: str
    tree: ast.expr | None = field(default=None, compare=False)
    # The columns behind the names that stand in for them in the tree.
    stand_ins: dict[str, str] = field(default_factory=dict, compare=False)
    is_column: bool = True


def read_source(text: str, table: Table) -> Source:
    if column := _COLUMN.fullmatch(text):
        name = next(group for group in column.groups() if group is not None)
        return Source(table.spelling(name) or name)
    code = text[1:-1] if text.startswith("{") else text
    for keywords in False, True:
        try:
            return _parse(code, table, keywords)
        except (SyntaxError, ValueError):
            continue
    raise FormulaError(
        f"The term {text} is not a valid Python expression.{backtick_advice(text, table)}"
    )


def backtick_advice(text: str, table: Table) -> str:
    bare = re.sub(QUOTED, "", text)
    names = [name for name in table.names if name and not name.isidentifier() and name in bare]
    return f" Put backticks around the name: `{max(names, key=len)}`." if names else ""


def _parse(code: str, table: Table, keywords: bool) -> Source:
    """Python would refuse some names, and rewrite others to another Unicode form."""
    stem = "_name"
    while stem in code:
        stem += "_x"
    typed: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        token, head = match[0], match[0].partition(".")[0]
        if token[0] in "'\"":
            return token
        is_dotted = head != token and head not in _MODULES and head not in table and token in table
        if token[0] == "`" or is_dotted:
            head = token
        elif head.isascii() and not (keywords and keyword.iskeyword(head) and head in table):
            return token
        return " " + typed.setdefault(head, f"{stem}{len(typed)}_") + (token[len(head) :] or " ")

    tree = ast.parse(_TOKEN.sub(hide, code).strip(), mode="eval").body
    hidden = {stand_in: name for name, stand_in in typed.items()}
    name = re.sub(rf"{stem}\d+_", lambda match: hidden[match[0]], ast.unparse(tree))
    columns = {stand_in: name.strip("`") for stand_in, name in hidden.items()}
    return Source(name, tree, columns, is_column=False)


def _call(function: str, node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), [node], [])


class _Resolver(ast.NodeTransformer):
    """Tells columns from functions, and makes arithmetic on truth values count."""

    def __init__(self, source: Source, tree: ast.expr, table: Table) -> None:
        self._source, self._table = source, table
        self.expression = Expression(source.name)
        nodes = list(ast.walk(tree))
        self._bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self._is_asking = False

    def _column_of(self, node: ast.expr) -> str | None:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
                return self._table.find(str(name))
            case ast.Name(name) if name in self._bound:
                return None
            case ast.Name(name) if name in self._source.stand_ins:
                return self._table.find(self._source.stand_ins[name])
            case ast.Name(name) if name in self._table or not _is_function(name):
                return self._table.find(name)
        return None

    def _use(self, column: str, uses: dict[str, str], stem: str) -> ast.expr:
        expression = self.expression
        if column not in expression.variables:
            expression.variables.append(column)
        if self._is_asking:
            expression.tolerated.add(column)
        alias = f"__{stem}{expression.variables.index(column)}"
        uses[alias] = column
        return ast.Name(alias, ast.Load())

    def _visit_asking(self, node: ast.expr, is_asking: bool) -> Any:
        before, self._is_asking = self._is_asking, self._is_asking or is_asking
        visited = self.visit(node)
        self._is_asking = before
        return visited

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if (column := self._column_of(node)) is not None:
            return self._use(column, self.expression.operands, "column")
        if node.id not in self._bound:
            self.expression.functions.add(node.id)
        return node

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        self.expression.makes_labels |= isinstance(node.value, str)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.expression.methods.add(node.attr)
        if isinstance(node.value, ast.Name) and node.value.id in _MODULES:
            self.expression.functions.add(node.value.id)
        else:
            node.value = self.visit(node.value)
        return node

    def _function(self, name: str) -> None:
        if name not in self._bound and not _is_function(name):
            name = self._source.stand_ins.get(name, name)
            advice = "C()" if name in ("factor", "c") else f"np.{name}() if NumPy has it"
            raise FormulaError(
                f"A formula has no function {name}(). Use {advice}, or compute a column first."
                + backtick_advice(self._source.name, self._table)
            )
        self.expression.functions.add(name)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (column := self._column_of(node)) is not None:
            return self._use(column, self.expression.operands, "column")
        method = getattr(node.func, "attr", "")
        is_asking = method in _ASK_IF_MISSING
        if isinstance(node.func, ast.Name):
            self._function(node.func.id)
        else:
            node.func = self._visit_asking(node.func, is_asking)
        is_category = getattr(node.func, "id", "") == "C"
        for place, argument in enumerate(node.args):
            if is_category and place == 0 and (column := self._column_of(argument)) is not None:
                node.args[0] = self._use(column, self.expression.categories, "labels")
            else:
                node.args[place] = self._visit_asking(argument, is_asking and method != "fillna")
        node.keywords = [self.visit(option) for option in node.keywords]
        if method in ("add", "sub", "subtract"):
            node.args[:2] = [_call("__count", argument) for argument in node.args[:2]]
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        # Only a missing value differs from itself.
        is_asking = ast.dump(node.left) == ast.dump(node.comparators[0])
        node.left = self._visit_asking(node.left, is_asking)
        node.comparators = [self.visit(other) for other in node.comparators]
        return node

    def _truth(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            # Here a sum of conditions is wanted as a condition, not as a count.
            return ast.BinOp(self._truth(node.left), node.op, self._truth(node.right))
        return _call("__truth", self.visit(node))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Invert):
            return ast.UnaryOp(node.op, self._truth(node.operand))
        operand = self.visit(node.operand)
        return ast.UnaryOp(node.op, _call("__count", operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        sides = node.left, node.right
        if isinstance(node.op, ast.BitXor):
            name = self._source.name
            raise FormulaError(
                f"In {name}, '^' is Python's exclusive or. For a power, write"
                f" {name.replace(' ^ ', '**')}."
            )
        if isinstance(node.op, _LOGICAL) and not any(isinstance(s, ast.Constant) for s in sides):
            left, right = map(self._truth, sides)
        elif isinstance(node.op, _LOGICAL | ast.Mult):
            left, right = map(self.visit, sides)
        else:
            left, right = (_call("__count", self.visit(side)) for side in sides)
        return ast.BinOp(left, node.op, right)


def _is_function(name: str) -> bool:
    from formulaic.transforms import TRANSFORMS

    return name in TRANSFORMS or hasattr(builtins, name)


def resolve(source: Source, table: Table) -> Expression:
    if source.tree is None:
        name = table.find(source.name)
        return Expression(name, variables=[name])
    resolver = _Resolver(source, source.tree, table)
    expression = resolver.expression
    expression.is_arithmetic = all(
        isinstance(node, _ARITHMETIC)
        or (isinstance(node, ast.Call) and ast.unparse(node.func) == "I")
        for node in ast.walk(source.tree)
    )
    expression.code = ast.unparse(resolver.visit(source.tree))
    expression.makes_labels |= bool(expression.functions & {"C", "hashed", "str", "object"})
    return expression

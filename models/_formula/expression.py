"""One variable of a formula: an expression in R's notation or in Python's, and its values.

Python's parser reads it, after R's own tokens have been replaced. Every operator and every call
then goes through `operators`, so no result depends on how a column was stored.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np

import tangent as tg

from . import operators, syntax
from .functions import BY_ROW, NAMES

# R's %op% operators become `@` and a sign, which `_Routed` reads back.
_IN_PYTHON = {"%%": "@+", "%/%": "@-", "%in%": "@~", "!": " not "}
_IN_PYTHON |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_SPECIAL = {ast.UAdd: "Mod", ast.USub: "FloorDiv", ast.Invert: "In"}
_RANGE = re.compile(r"(?<![\w.])(\d+)\s*:\s*(\d+)$")
_ONE_ROW = re.compile(r"_column\d+_\s*\[\s*-?\d")
_PLACE = re.compile(r"\b_column(\d+)_")


@dataclass(frozen=True)
class Variable:
    """``code`` is Python, with a placeholder for each of the columns that it ``reads``."""

    label: str
    code: str = field(compare=False)
    reads: tuple[str, ...] = field(compare=False)

    @property
    def is_offset(self) -> bool:
        """Whether its coefficient is 1."""
        return self.code.startswith("offset(")

    @property
    def is_by_row(self) -> bool:
        """Whether a row's value is known not to depend on the other rows."""
        nodes = ast.walk(ast.parse(self.code))
        return all(ast.unparse(n.func) in BY_ROW for n in nodes if isinstance(n, ast.Call))

    def evaluate(self, columns: Mapping[str, Any], memory: dict[Any, Any]) -> Any:
        """``memory`` keeps what functions such as ``center`` learn from the first data they see."""
        scope = NAMES | {f"_column{k}_": columns[name] for k, name in enumerate(self.reads)}
        scope |= {"_apply": operators.apply, "_call": partial(operators.call, memory)}
        tree = ast.fix_missing_locations(_Routed().visit(ast.parse(self.code, mode="eval")))
        try:
            with np.errstate(all="ignore"):
                return eval(compile(tree, "<formula>", "eval"), scope)
        except tg.TangentError as error:
            raise type(error)(f"In {self.label}: {error}") from None
        except Exception as error:  # a formula may call anything
            cause = _PLACE.sub(lambda found: self.reads[int(found[1])], str(error))
            if isinstance(error, NameError):
                cause = f"`{error.name}` is not present in the table, and is no known function."
            raise tg.ModelError(f"{self.label} cannot be evaluated: {cause}") from None


def _applied(name: str, *operands: ast.expr) -> ast.Call:
    return ast.Call(ast.Name("_apply", ast.Load()), [ast.Constant(name), *operands], [])


def _is_special(node: ast.BinOp) -> bool:
    return isinstance(node.op, ast.MatMult) and isinstance(node.right, ast.UnaryOp)


def _regrouped(node: ast.BinOp) -> ast.BinOp:
    """``a * b %% c`` is ``a * (b %% c)``. A left operand in brackets starts after its node."""
    left = node.left
    if (
        not (_is_special(node) and isinstance(left, ast.BinOp))
        or left.col_offset != node.col_offset
    ):
        return node
    if not isinstance((left := _regrouped(left)).op, ast.Mult | ast.Div):
        return node
    inner = ast.copy_location(ast.BinOp(left.right, node.op, node.right), node)
    return ast.copy_location(ast.BinOp(left.left, left.op, inner), node)


class _Routed(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> Any:
        node = _regrouped(node)
        name, right = type(node.op).__name__, node.right
        if _is_special(node) and isinstance(right, ast.UnaryOp):
            name, right = _SPECIAL[type(right.op)], right.operand
        return _applied(name, self.visit(node.left), self.visit(right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _applied(type(node.op).__name__, self.visit(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        return reduce(partial(_applied, type(node.op).__name__), map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> Any:
        values = [self.visit(own) for own in (node.left, *node.comparators)]
        names = (type(own).__name__ for own in node.ops)
        return reduce(partial(_applied, "And"), map(_applied, names, values, values[1:]))

    def visit_Call(self, node: ast.Call) -> Any:
        key = ast.Constant(ast.unparse(node))
        self.generic_visit(node)
        return ast.Call(ast.Name("_call", ast.Load()), [key, node.func, *node.args], node.keywords)


def _column_in(token: str, names: Sequence[str]) -> tuple[str | None, str]:
    """The column with which a token starts, and what follows it, such as ``.mean(``."""
    if token.startswith(("`", "Q(")) and len(token) > 2:
        name = token[1:-1] if token[0] == "`" else ast.literal_eval(token[2:-1].strip())
        if name not in names:
            raise tg.ModelError(f"`{name}` is not present in the table.")
        return name, ""
    is_known = token.rstrip("( ").replace(".", "_") in NAMES or token.startswith(("np.", "pd."))
    name = token if re.match(r"[^\W\d]", token) and not (is_known and token[-1] == "(") else ""
    while name and name not in names:
        name = name.rpartition(".")[0]
    return name or None, token[len(name) :]


def variable_of(text: str, names: Sequence[str], label: str | None = None) -> Variable:
    """For a table whose columns have these names."""
    text = syntax.bracketed(text, "{}") or text
    reads: dict[str, str] = {}
    tokens, code, typed, spellings = list(syntax.tokens(text)), "", "", {}
    for place, (token, inside) in enumerate(tokens):
        following = next((own for own, _ in tokens[place + 1 :] if own.strip()), "")
        is_word = following == "=" or typed.endswith(".")  # a keyword or an attribute
        name, rest = (None, "") if is_word else _column_in(token, names)
        if name is not None:
            own = reads.setdefault(name, f"_column{len(reads)}_")
            spelled = name if name.isidentifier() else f"`{name}`"
            spellings[own] = f"Q({name!r})" if token.startswith("Q(") else spelled
            code, typed = code + own + rest, typed + own + rest
            continue
        token = {"^": "**", "\n": " "}.get(token, token)
        typed += token
        if following == "=" or token.rstrip("( ").replace(".", "_") in NAMES:
            token = token.replace(".", "_")
        code += _IN_PYTHON.get(token, token.removesuffix("L") if token[0].isdigit() else token)
        if token.isdigit() and not inside.endswith(("{", "[")):
            code = _RANGE.sub(r"seq(\1, \2)", code)
    if _ONE_ROW.search(code):
        raise tg.ModelError(
            f"In {text!r}, R would count rows from 1 and Python from 0. For the first, write "
            "`x.iloc[0]`."
        )
    try:
        ast.parse(code.strip(), mode="eval")
    except SyntaxError as error:
        raise tg.ModelError(f"{text!r} cannot be evaluated: {error.msg}.") from None
    if code.strip() in reads.values() and not text.startswith("Q("):
        label = next(iter(reads))
    label = label or _PLACE.sub(lambda found: spellings[found[0]], _respaced(typed.strip()))
    return Variable(label, code.strip(), tuple(reads))


def _respaced(text: str) -> str:
    """As Python would write it, if it can; so spacing does not make a second variable."""
    try:
        return ast.unparse(ast.parse(text, mode="eval"))
    except SyntaxError:
        return text

"""Compile one expression, such as `log(ph.ecog + 1)`, written in R's or Python's spelling.

R's operators are rewritten on tokens, because swapping nodes after Python has parsed
`a + b^2` or `a == 1 | b == 2` would keep Python's precedence.
"""

from __future__ import annotations

import ast
import keyword
import re
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any

from survformula.errors import SurvformulaError
from survformula.formula.precedence import WORDS, bracket
from survformula.formula.tokens import (
    CLOSERS,
    Token,
    Tokens,
    fingerprint,
    is_attribute,
    operand_end,
    spell,
    split,
    syntax_error,
    tokenize,
)

_OPERATORS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None"}
_CONSTANTS |= {name: name for name in ("True", "False", "None")}
_VECTORS = ("quantile", "c", "seq", "range", "rep", "sort", "rev", "unique", "levels")
_NOT_PYTHON = {
    r"\bfunction ?\(": "R's function(x) is not supported. Define it in Python and call it by name",
    r"(?:^|[(,] ?)if ?\(": "R's if () is not supported. Write ifelse(test, yes, no)",
    r"\|>": "the operator {} is not supported. Nest the calls",
    r", ?[,)\]]|\( ?,": "an argument is empty",
}


@dataclass(frozen=True)
class Reference:
    """One use of a name. Only the data can tell the column `ph.ecog` from the function `np.log`."""

    parts: tuple[str, ...]
    called: bool
    within: tuple[int | None, ...]
    """The calls around it, outermost first: their references, or None for any other kind."""

    @property
    def name(self) -> str:
        return ".".join(self.parts)


@dataclass(frozen=True)
class Expression:
    """Its code reads reference `i` from the global `_ref{i}`."""

    key: str
    name: str = field(compare=False)
    source: str = field(compare=False)
    references: tuple[Reference, ...] = field(compare=False)
    code: CodeType | None = field(compare=False)
    """None where the expression is one name and nothing else."""
    indirect: bool = field(compare=False, default=False)
    """Whether it has subscripts, methods or other Python whose workings we cannot see."""

    def __reduce__(self) -> tuple[Any, ...]:
        if self.code is None and len(self.references[0].parts) == 1:
            return column_expression, (self.name,)
        return _recompile, (self.source,)


def column_expression(name: str) -> Expression:
    return Expression(name, name, f"`{name}`", (Reference((name,), False, ()),), None)


@lru_cache(maxsize=256)
def _recompile(source: str) -> Expression:
    return compile_expression(tokenize(source))


def compile_expression(tokens: Tokens) -> Expression:
    source = spell(tokens)
    if len(tokens) == 1 and tokens[0].kind == "{":
        tokens = tokens[0].inside
    if len(tokens) == 1 and tokens[0].kind == "quoted":
        return column_expression(tokens[0].text[1:-1])
    if len(tokens) == 1 and tokens[0].kind == "name" and source not in _CONSTANTS:
        name = tokens[0].text
        return Expression(name, name, source, (Reference(_parts(name), False, ()),), None)
    aliases: dict[str, tuple[str, ...]] = {}
    try:
        tree = ast.parse(f"({_to_python(tokens, aliases)})", mode="eval")
        rewriter = _Rewriter(aliases)
        code = compile(ast.fix_missing_locations(rewriter.visit(tree)), "<formula>", "eval")
    except SurvformulaError:
        raise
    except (SyntaxError, ValueError):
        raise syntax_error(source, _why_invalid(source)) from None
    except (RecursionError, MemoryError):
        raise syntax_error(
            source, "its operations are past the limit on nesting. Compute it as a column first"
        ) from None
    references = tuple(rewriter.references)
    return Expression(
        fingerprint(tokens), spell(tokens), source, references, code, rewriter.indirect
    )


def _why_invalid(source: str) -> str:
    for pattern, problem in _NOT_PYTHON.items():
        if found := re.search(pattern, source):
            return problem.format(found[0])
    return "it is not a valid expression. A column name with spaces or signs goes in backticks"


def _parts(name: str) -> tuple[str, ...]:
    return tuple(name.split("."))


def _to_python(tokens: Tokens, aliases: dict[str, tuple[str, ...]], within: str = "(") -> str:
    """Python source for the tokens. Names that Python cannot spell are entered in `aliases`."""
    has_lambda = any(t.text == "lambda" for t in tokens) and any(t.text == ":" for t in tokens)
    if within == "(" and not has_lambda:
        tokens = _named_last(tokens)
    # Each entry is a whole operand or an operator, so R's tight operators can take their sides.
    pieces: list[str] = []
    position = 0
    while position < len(tokens):
        token, end = tokens[position], position + 1
        if token.is_operator("%") and token.spaced:
            symbol = spell(tokens[position : position + 3])
            if re.fullmatch(r"%\S+%", symbol):
                raise syntax_error(spell(tokens), f"the operator {symbol} is not supported")
        if token.kind == "operator":
            pieces.append(_OPERATORS.get(token.text, token.text))
        elif token.kind == "name" and end < len(tokens) and tokens[end].is_operator("="):
            pieces.append(token.text.replace(".", "_") + "_" * keyword.iskeyword(token.text))
        elif (token.text in WORDS and len(tokens) > 1) or (token.text == "lambda" and has_lambda):
            pieces.append(token.text)
        else:
            end = operand_end(tokens, position)
            pieces.append(_operand(tokens[position:end], aliases))
        position = end
    return bracket(pieces, ranges=within == "(" and not has_lambda)


def _named_last(tokens: Tokens) -> Tokens:
    """R takes named arguments anywhere, and Python only after the others."""
    arguments = split(tokens, ",")
    if not all(arguments):
        return tokens
    arguments.sort(key=lambda argument: len(argument) > 1 and argument[1].is_operator("="))
    comma = Token("operator", ",")
    return [token for argument in arguments for token in (comma, *argument)][1:]


def _operand(tokens: Tokens, aliases: dict[str, tuple[str, ...]]) -> str:
    head, rest = tokens[0], list(tokens[1:])
    if head.text == "Q" and rest and [t.kind for t in rest[0].inside] == ["string"]:
        head = Token("quoted", rest.pop(0).inside[0].text)
    if head.kind in CLOSERS:
        source = ""
        rest.insert(0, head)
    elif head.kind == "number":
        source = re.sub(r"^0+(?=\d)", "", head.text.removesuffix("L"))
    elif head.kind == "string":
        source = head.text
    elif head.text in _CONSTANTS:
        source = _CONSTANTS[head.text]
    else:
        parts = (head.text[1:-1],) if head.kind == "quoted" else _parts(head.text)
        source = head.text
        if head.kind == "quoted" or not all(map(_python_spells, parts)):
            source = f"_alias{len(aliases)}"
            aliases[source] = parts
    for before, token in zip([head, *rest], rest, strict=False):
        if before.is_operator("$"):
            source += f"[{token.text.strip('`')!r}]"
        elif token.kind == "[" and token.inside and token.inside[0].is_operator(","):
            source = f"_columns({source}, {_to_python(token.inside[1:], aliases)})"
        elif token.kind in CLOSERS:
            inside = _to_python(token.inside, aliases, token.kind)
            source += token.kind + inside + CLOSERS[token.kind]
        elif is_attribute(token):
            source += token.text
    return source


def _python_spells(name: str) -> bool:
    # Python normalises other scripts, which would turn the column 'µg' into another name.
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def _helper(name: str, *arguments: Any) -> ast.Call:
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(name, ast.Load()), nodes, [])


class _Rewriter(ast.NodeTransformer):
    """Turn names into references, and send operators and calls through our helpers."""

    def __init__(self, aliases: dict[str, tuple[str, ...]]) -> None:
        self.aliases = aliases
        self.references: list[Reference] = []
        self.indirect = False
        self.within: tuple[int | None, ...] = ()
        self.local: frozenset[str] = frozenset()
        self.calls = 0

    def _reference(self, node: ast.expr, called: bool) -> ast.Name | None:
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        if not isinstance(node, ast.Name) or node.id in self.local:
            return None
        parts = (*self.aliases.get(node.id, (node.id,)), *attributes)
        self.references.append(Reference(parts, called, self.within))
        return ast.Name(f"_ref{len(self.references) - 1}", ast.Load())

    def _visit_opaque(self, node: ast.AST, local: frozenset[str] = frozenset()) -> ast.AST:
        self.indirect = True
        saved = self.within, self.local
        self.within, self.local = (*self.within, None), self.local | local
        node = self.generic_visit(node)
        self.within, self.local = saved
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._reference(node, called=False) or node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if reference := self._reference(node, called=False):
            return reference
        if node.attr in ("fillna", "isna", "isnull", "notna", "notnull"):
            self.indirect = True
            return self.generic_visit(node)
        return self._visit_opaque(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        function = node.value.func if isinstance(node.value, ast.Call) else None
        if isinstance(function, ast.Name) and function.id in _VECTORS:
            raise SurvformulaError(
                f"A subscript after {function.id}() is ambiguous: R counts from 1 and Python from "
                "0. Ask for the value itself, as in quantile(x, 0.25)."
            )
        self._visit_opaque(node)
        if not isinstance(node.slice, ast.Slice | ast.Tuple | ast.Constant):
            return _helper("_subscript", node.value, node.slice)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return self._visit_opaque(node, frozenset(a.arg for a in node.args.args))

    def _visit_comprehension(self, node: Any) -> ast.AST:
        targets = (n for loop in node.generators for n in ast.walk(loop.target))
        return self._visit_opaque(node, frozenset(n.id for n in targets if isinstance(n, ast.Name)))

    visit_ListComp = visit_GeneratorExp = visit_SetComp = visit_DictComp = _visit_comprehension

    def _visit_helper(self, node: ast.Call, name: str) -> ast.AST:
        call = _helper(name, *map(self.visit, node.args))
        call.keywords = [self.visit(k) for k in node.keywords]
        return call

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name) and node.func.id in ("_range", "_columns"):
            return self._visit_helper(node, node.func.id)
        function = self._reference(node.func, called=True)
        callee = len(self.references) - 1 if function else None
        function = function or self.visit(node.func)
        saved, self.within = self.within, (*self.within, callee)
        arguments = [self.visit(a) for a in node.args]
        keywords = [self.visit(k) for k in node.keywords]
        self.within = saved
        if self.local:
            return ast.Call(function, arguments, keywords)
        self.calls += 1
        call = _helper("_call", self.calls, function, *arguments)
        call.keywords = keywords
        # A summary of the fitted rows, such as mean(age), is remembered and not computed again.
        return ast.IfExp(_helper("_knows", self.calls), _helper("_recall", self.calls), call)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if self.local:
            return self.generic_visit(node)
        sides = self.visit(node.left), self.visit(node.right)
        return _helper("_arithmetic", type(node.op).__name__, *sides)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _helper("_negate", self.visit(node.operand))
        if self.local or isinstance(node.operand, ast.Constant):
            return self.generic_visit(node)
        sign = -1 if isinstance(node.op, ast.USub) else 1
        return _helper("_arithmetic", "Mult", sign, self.visit(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _helper("_connect", type(node.op).__name__, *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if self.local:
            return self.generic_visit(node)
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = [
            _helper("_compare", type(op).__name__, left, right)
            for op, left, right in zip(node.ops, sides, sides[1:], strict=False)
        ]
        return tests[0] if len(tests) == 1 else _helper("_connect", "And", *tests)

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        if self.local:
            return self.generic_visit(node)
        return _helper("_ifelse", *map(self.visit, (node.test, node.body, node.orelse)))

"""Read the right-hand side: terms, `tv()`, strata, clusters and offsets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from survformula import limits
from survformula.errors import SurvformulaError
from survformula.formula.algebra import expand
from survformula.formula.expression import Expression, column_expression, compile_expression
from survformula.formula.tokens import (
    Token,
    Tokens,
    is_attribute,
    operand_end,
    spell,
    split,
    syntax_error,
    tokenize,
)

_ARITHMETIC = "Arithmetic and comparisons go inside I(), as in I(age / 10) or I(age > 50)"


@dataclass(frozen=True)
class Atom:
    """What the formula's operators join."""

    role: str
    """One of "term", "strata", "cluster", "offset", or "dot" for `.`."""
    expression: Expression
    varying: bool = False
    arguments: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Product:
    """One term: a main effect or an interaction."""

    factors: tuple[Expression, ...]
    """In the order written."""
    varying: bool

    @cached_property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)


@dataclass(frozen=True)
class Terms:
    """A right-hand side, expanded."""

    intercept: bool
    products: tuple[Product, ...]
    factors: tuple[Expression, ...]
    """Those in `products`, in order of first appearance."""
    strata: tuple[Expression, ...]
    absorbed: tuple[Expression, ...]
    """Factors whose main effects the strata take up."""
    clusters: tuple[Expression, ...]
    offsets: tuple[Expression, ...]
    removed: tuple[Expression, ...]
    """Written, but subtracted from every term."""


@dataclass(frozen=True)
class RightSide:
    """A right-hand side before the data say what `.` stands for."""

    skeleton: tuple[str | Atom, ...]
    strata: tuple[Expression, ...] = ()
    """Those after `|`."""

    @cached_property
    def atoms(self) -> tuple[Atom, ...]:
        return tuple(dict.fromkeys(piece for piece in self.skeleton if isinstance(piece, Atom)))

    @cached_property
    def has_dot(self) -> bool:
        return any(atom.role == "dot" for atom in self.atoms)

    @cached_property
    def terms(self) -> Terms:
        """The expansion, in which any `.` stands as a single term."""
        numbers = {atom: f"v{i}" for i, atom in enumerate(self.atoms)}
        pieces = (numbers[p] if isinstance(p, Atom) else p for p in self.skeleton)
        intercept, numbered = expand(" ".join(pieces))
        terms = [[self.atoms[i] for i in term] for term in numbered]
        present = {atom for term in terms for atom in term}
        kept = [atom for atom in self.atoms if atom in present]
        products = _products(terms)
        used = {factor for product in products for factor in product.factors}

        def arguments(role: str) -> tuple[Expression, ...]:
            return tuple(e for atom in kept if atom.role == role for e in atom.arguments)

        strata = tuple(dict.fromkeys(arguments("strata") + self.strata))
        return Terms(
            intercept,
            products,
            tuple(dict.fromkeys(a.expression for a in self.atoms if a.expression in used)),
            strata,
            strata + tuple(atom.expression for atom in kept if atom.role == "strata"),
            arguments("cluster"),
            arguments("offset"),
            tuple(a.expression for a in self.atoms if a.role == "term" and a not in present),
        )

    def with_dot_as(self, columns: Sequence[str]) -> RightSide:
        """Put `columns` for `.`, except that a column named inside `tv()` is there only."""
        limits.check_design_size(0, len(columns), "'.'", summed=True)
        varying = {atom.expression.key for atom in self.atoms if atom.varying}
        skeleton: list[str | Atom] = []
        for piece in self.skeleton:
            if not isinstance(piece, Atom) or piece.role != "dot":
                skeleton.append(piece)
                continue
            names = [name for name in columns if piece.varying or name not in varying]
            if not names:
                raise SurvformulaError(
                    "The '.' in the formula stands for no column: all are used elsewhere in it."
                )
            atoms = [Atom("term", column_expression(name), piece.varying) for name in names]
            total = [part for atom in atoms for part in ("+", atom)][1:]
            skeleton += total if len(self.skeleton) == 1 else ["(", *total, ")"]
        return replace(self, skeleton=tuple(skeleton))


def _products(terms: list[list[Atom]]) -> tuple[Product, ...]:
    products: dict[frozenset[Expression], Product] = {}
    for term in terms:
        for atom in term:
            if atom.role in ("cluster", "offset") and len(term) > 1:
                raise SurvformulaError(
                    f"{atom.expression.name} cannot be part of an interaction. Add it with '+'."
                )
        if all(atom.role in ("strata", "cluster", "offset") for atom in term):
            continue
        factors = tuple(dict.fromkeys(atom.expression for atom in term))
        product = Product(factors, any(atom.varying for atom in term))
        if products.setdefault(frozenset(factors), product).varying != product.varying:
            raise SurvformulaError(
                f"The term {product.name!r} is both constant and inside tv(). A time-varying "
                f"coefficient includes its constant part, so keep only tv({product.name})."
            )
    return tuple(products.values())


def parse_right_side(tokens: Tokens) -> RightSide:
    parts = split(tokens, "|")
    if len(parts) > 2:
        raise syntax_error(spell(tokens), "it has more than one '|'. Write the strata as '| a + b'")
    if not parts[0]:
        raise SurvformulaError("The formula has no terms after '~'. Write '~ 1' for none.")
    strata = _parse_strata(parts[1]) if len(parts) == 2 else ()
    return RightSide(tuple(_skeleton(parts[0])), strata)


def _parse_strata(tokens: Tokens) -> tuple[Expression, ...]:
    if not tokens:
        raise SurvformulaError("The formula has no strata after '|'. Name one, or remove the '|'.")
    side = RightSide(tuple(_skeleton(tokens)))
    for atom in side.atoms:
        if atom.varying or atom.role not in ("term", "strata"):
            shown = f"tv({atom.expression.name})" if atom.varying else atom.expression.name
            raise SurvformulaError(
                f"Only strata come after '|' in a formula. Move {shown!r} before it."
            )
    return side.terms.factors + side.terms.strata


def _skeleton(tokens: Tokens, varying: bool = False, nested: bool = False) -> list[str | Atom]:
    """Check that operands and operators alternate, and put an `Atom` for each variable."""
    if any(token.is_operator("|") for token in tokens):
        problem = "strata follow a '|' outside all brackets, and a frailty is written (1 | id)"
        raise syntax_error(spell(tokens), problem)
    skeleton: list[str | Atom] = []
    position, after = 0, "+"
    while position < len(tokens):
        token, end = tokens[position], position + 1
        if token.kind == "operator":
            after = _operator(tokens, position, after)
            skeleton.append(after)
        elif not after:
            raise syntax_error(
                spell(tokens),
                f"an operator such as '+' is missing before {token.text!r}. A column name with "
                "spaces, or one that starts with a digit, goes in backticks",
            )
        else:
            if token.kind == "number":
                skeleton.append(_number(tokens, position, after, nested))
            elif token.kind == "(" and any(t.is_operator("|") for t in token.inside):
                skeleton.append(_random_intercept(token, varying))
            elif token.kind == "(" and not any(map(is_attribute, tokens[end : end + 1])):
                skeleton += ["(", *_skeleton(token.inside, varying, nested=True), ")"]
            else:
                end = operand_end(tokens, position)
                skeleton += _operand(tokens[position:end], varying)
            after = ""
        position = end
    if after:
        raise syntax_error(spell(tokens) or "()", "a term is missing at the end")
    return skeleton


def _random_intercept(token: Token, varying: bool) -> Atom:
    """`(1 | id)`, which is a normal frailty."""
    parts, written = split(token.inside, "|"), spell([token])
    if len(parts) > 2 or spell(parts[0]) != "1" or not parts[1]:
        raise syntax_error(
            written,
            "the only random effect is an intercept, (1 | id). Strata follow a '|' outside all "
            "brackets, and a logical 'or' goes inside I()",
        )
    if any(each.kind == "operator" for each in parts[1]):
        raise syntax_error(
            written,
            "only one level of groups is supported. For the combinations of two columns write "
            "(1 | interaction(a, b))",
        )
    call = compile_expression(tokenize(f"frailty.gaussian({spell(parts[1])})"))
    return Atom("term", replace(call, name=written), varying)


def _operator(tokens: Tokens, position: int, after: str) -> str:
    symbol = tokens[position].text
    following = tokens[position + 1].kind if position + 1 < len(tokens) else ""
    if symbol == ",":
        problem = "terms are joined with '+', not with commas"
    elif symbol not in ("+", "-", "*", "/", ":", "^", "**", "%in%"):
        problem = f"{symbol!r} does not join terms. {_ARITHMETIC}"
    elif after and not (symbol in "+-" and after in "+-"):
        problem = f"a term is missing before {symbol!r}"
    elif after and position and "-" in (after, symbol) and following != "number":
        # R ignores b in `a + -b` and in `a - -b`, where formulaic removes it or adds it.
        problem = "two signs in a row are ambiguous. Keep one, or write I(-x) to negate a column"
    elif symbol in ("^", "**") and following != "number":
        problem = f"{symbol!r} needs a whole number after it. {_ARITHMETIC}"
    elif symbol == "%in%" and following == "(":
        problem = "write the nesting with ':' or '/'"
    else:
        if symbol in ("^", "**"):
            _check_power(tokens, position)
        return ":" if symbol == "%in%" else symbol
    raise syntax_error(spell(tokens), problem)


def _check_power(tokens: Tokens, position: int) -> None:
    """R and formulaic read `age^2` as `age`, which nobody who writes it means."""
    base = tokens[position - 1]
    is_call = base.kind == "(" and position > 1 and tokens[position - 2].kind != "operator"
    holds_terms = base.kind == "(" and (not is_call or tokens[position - 2].text == "tv")
    inside = base.inside if holds_terms else (base,)
    if not any(t.kind == "operator" or t.text == "." for t in inside):
        shown = spell(tokens[position - 1 - is_call : position + 2])
        raise syntax_error(
            shown, f"outside I() a power crosses terms, and here changes nothing. Write I({shown})"
        )


def _number(tokens: Tokens, position: int, after: str, nested: bool) -> str:
    text = tokens[position].text
    following = tokens[position + 1].text if position + 1 < len(tokens) else "+"
    if after in ("^", "**"):
        if text.isdigit() and 0 < len(text.lstrip("0")) < 4 and following not in ("^", "**"):
            return str(int(text))
    elif text in ("0", "1") and after in "+-" and following in ("+", "-") and not nested:
        return text
    raise syntax_error(
        spell(tokens),
        f"the number {text} is not a term. {_ARITHMETIC}, and a column name that starts with a "
        "digit goes in backticks",
    )


def _operand(tokens: Tokens, varying: bool) -> list[str | Atom]:
    head = tokens[0]
    if head.kind in ("string", "["):
        raise syntax_error(
            head.text, "it is not a term. Write a column's name bare or in backticks"
        )
    if len(tokens) == 1 and head.text == ".":
        return [Atom("dot", replace(column_expression("."), key=""), varying)]
    function = head.text if len(tokens) == 2 and tokens[1].kind == "(" else ""
    if function == "tv":
        if varying:
            raise syntax_error(spell(tokens), "tv() cannot be inside tv()")
        if not tokens[1].inside:
            raise syntax_error("tv()", "it needs a term, as in tv(age)")
        return ["(", *_skeleton(tokens[1].inside, varying=True, nested=True), ")"]
    if function not in ("strata", "cluster", "offset"):
        return [Atom("term", compile_expression(tokens), varying)]

    arguments = split(tokens[1].inside, ",")
    if varying:
        raise syntax_error(spell(tokens), f"{function}() cannot be inside tv()")
    named = [a[0].text for a in arguments if any(t.is_operator("=") for t in a)]
    if named or not all(arguments):
        which = f", so {named[0]}= is not supported" if named else ""
        problem = f"{function}() takes columns or expressions, no options{which}"
        raise syntax_error(spell(tokens), problem)
    if function != "strata" and len(arguments) > 1:
        raise syntax_error(spell(tokens), f"{function}() takes one column or expression")
    if function == "strata" and _is_sum_of_names(tokens[1].inside):
        raise syntax_error(
            spell(tokens),
            "this would add the columns up. Separate them with commas, or write the sum inside I()",
        )
    expressions = tuple(compile_expression(argument) for argument in arguments)
    return [Atom(function, compile_expression(tokens), arguments=expressions)]


def _is_sum_of_names(tokens: Tokens) -> bool:
    parts = split(tokens, "+")
    return len(parts) > 1 and all(len(p) == 1 and p[0].kind in ("name", "quoted") for p in parts)

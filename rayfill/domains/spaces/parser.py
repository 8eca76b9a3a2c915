"""From the text of a constraint to trees. Only listed syntax passes, and none of it is run."""

import ast
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from rayfill import checks
from rayfill.domains.base import Label
from rayfill.domains.spaces.expressions import (
    OPERATIONS,
    Apply,
    Compare,
    Condition,
    Constraint,
    Join,
    Term,
    Variable,
)
from rayfill.domains.spaces.levels import Levels, Ordered
from rayfill.domains.spaces.scales import Scale
from rayfill.errors import InputError
from rayfill.silence import ignored_warnings

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_TOKEN = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|(?<![\w.])([^\W\d]\w*)|#.*|."""
)
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "\N{NO-BREAK SPACE}": " "}
_TRUTHS = {"True": True, "true": True, "False": False, "false": False}
_FUNCTIONS = [name for name in OPERATIONS if name.isidentifier()]
_BINARY = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"}
_RELATIONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_OPPOSITES = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}
_EQUALITY_ONLY = "tested by ==, != and in"
_HINTS = {
    r"\^": "write a power as **",
    r"[&|~]|!(?!=)": "write and, or, not as words",
    r"(?<![<>=!])=(?![=<>])": "write equality as ==",
    r"=[<>]": "write <= and >= in that order",
    r"%\s*($|[-+*/)<>=]|and|or)": "% is the remainder, so write a percentage as a plain number",
    r"\d,\d": "write decimals with a point",
}
_ALLOWED = (
    "it may hold only factor names (in `backticks` if they have spaces or signs), numbers, quoted "
    f"labels, + - * / ** %, comparisons, in, and, or, not and {', '.join(_FUNCTIONS)}"
)


def parse(text: str, scales: Mapping[str, Scale]) -> list[Constraint]:
    """The conditions that must all hold for `text` to."""
    try:
        return [_constraint(_shown(text), part) for part in _required(_Parser(text, scales).read())]
    except InputError as error:
        raise InputError(f"Constraint {_shown(text)!r}: {error}") from None


def parse_condition(name: str, text: str, scales: Mapping[str, Scale]) -> Condition:
    """The condition under which the factor `name` is active."""
    try:
        return _Parser(text, scales).read()
    except InputError as error:
        raise InputError(f"Factor {name!r}, when {_shown(text)!r}: {error}") from None


def _shown(text: str) -> str:
    return text if len(text) <= 200 else f"{text[:200]}..."


def _required(condition: Condition) -> Iterator[Condition]:
    if isinstance(condition, Join) and (condition.every or len(condition.parts) == 1):
        for part in condition.parts:
            yield from _required(part)
    else:
        yield condition


def _constraint(text: str, condition: Condition) -> Constraint:
    form, comparisons = condition.linear(), condition.comparisons()
    if form is None and any(part.needs_assignment and not part.assignment for part in comparisons):
        raise InputError(
            "an equality on continuous factors that is not linear, or is one of several "
            "alternatives, needs a continuous factor alone on one side, as in y == 10 / x."
        )
    return Constraint(text, condition, form, comparisons[0].relation)


def _is_end(factor: Term, value: Term, end: str) -> bool:
    """Whether `value` is that end of a continuous factor."""
    if not isinstance(factor, Variable) or factor.scale.discrete:
        return False
    return bool(value == getattr(factor.scale, end))


def _applied(operation: str, *terms: Term) -> Term:
    if not all(isinstance(term, float) for term in terms):
        return Apply(operation, terms)
    with np.errstate(all="ignore"):
        return _finite(OPERATIONS[operation](*terms))


def _finite(number: float) -> float:
    if not abs(number) <= 1e300:
        raise InputError("one of its numbers is undefined or too large.")
    return float(number)


def _tree(source: str) -> ast.expr | None:
    try:
        with ignored_warnings():
            return ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        return None
    except (RecursionError, MemoryError):
        raise InputError("it is nested too deeply; split it up.") from None


class _Parser:
    def __init__(self, text: str, scales: Mapping[str, Scale]) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it has {len(text):,} characters, but the limit is {MAX_LENGTH:,}.")
        checks.unicode("it", text)
        self.scales = scales
        self.words: list[str] = []
        self._constants: list[str] = []  # factors replaced by their value since the last comparison
        self.lines = _TOKEN.sub(self._renamed, text.replace("\r", "\n")).split("\n")
        self.source = " ".join(self.lines).strip()

    def _renamed(self, token: re.Match[str]) -> str:
        """Words become `_0`, `_1`..., so that factors may be called `lambda` or `µ`."""
        label, quoted, word = token.groups()
        if token[0].startswith("#"):
            return ""
        if quoted is None and (word is None or word in ("and", "or", "not", "in")):
            return label or _SIGNS.get(token[0], token[0])
        self.words.append(word or quoted)
        return f" _{len(self.words) - 1} "

    def _unreadable(self) -> InputError:
        bare = _TOKEN.sub(lambda token: "" if token[1] else token[0], self.source)
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, bare))
        return InputError(f"it cannot be read; {next(hints, _ALLOWED)}.")

    def read(self) -> Condition:
        # Joined, "a < b" and "-c < 1" would be one chain.
        lines = [line for line in self.lines if line.strip()]
        if len(lines) > 1 and all(isinstance(_tree(x), ast.Compare | ast.BoolOp) for x in lines):
            raise InputError("each of its lines is a condition; give them as a list.")
        if (tree := _tree(self.source)) is None:
            raise self._unreadable()
        return self._condition(tree, True, 0)

    def _word(self, node: ast.expr) -> str | None:
        if not isinstance(node, ast.Name):
            return None
        if not re.fullmatch(r"_[0-9]+", node.id):
            raise self._unreadable()
        return self.words[int(node.id[1:])]

    @staticmethod
    def _deeper(depth: int) -> int:
        if depth >= MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep; split it up.")
        return depth + 1

    def _condition(self, node: ast.expr, wanted: bool, depth: int) -> Condition:
        """The condition that `node` is `wanted`: `not` is carried down to the comparisons."""
        depth = self._deeper(depth)
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return self._condition(operand, not wanted, depth)
            case ast.BoolOp(operator, values):
                parts = [self._condition(value, wanted, depth) for value in values]
                return Join(isinstance(operator, ast.And) == wanted, parts)
            case ast.Compare(left, operators, rights):
                links = zip(operators, pairwise([left, *rights]), strict=True)
                return Join(wanted, [self._link(op, *pair, wanted, depth) for op, pair in links])
        if (found := self._category(node)) and all(isinstance(x, bool) for x in found[1].labels):
            return self._among(*found, [True], wanted)
        self._term(node, depth)  # a more specific error, if there is one
        raise InputError("it must be a comparison, such as a + b <= 10.")

    def _link(
        self, operator: ast.cmpop, left: ast.expr, right: ast.expr, wanted: bool, depth: int
    ) -> Condition:
        if isinstance(operator, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError('"in" must be followed by a list, such as ["a", "b"].')
            wanted = wanted == isinstance(operator, ast.In)
            labels = [self._label(item) for item in right.elts]
            if (found := self._category(left)) and None not in labels:
                return self._among(*found, labels, wanted)
            return Join(not wanted, [self._equal(left, x, wanted, depth) for x in right.elts])
        if (relation := _RELATIONS.get(type(operator))) is None:
            raise self._unreadable()
        relation = relation if wanted else _OPPOSITES[relation]
        if relation in ("==", "!="):
            return self._equal(left, right, relation == "==", depth)
        sides = self._ranks(left, right) or (self._term(left, depth), self._term(right, depth))
        less, more = sides[::-1] if ">" in relation else sides
        if "=" in relation and (_is_end(less, more, "low") or _is_end(more, less, "high")):
            relation = "=="  # has probability 0 among alternatives
        return self._compare(relation.replace(">", "<"), less, more)

    def _compare(self, relation: str, left: Term, right: Term) -> Compare:
        constants, self._constants = self._constants, []
        return Compare(relation, left, right, constants)

    def _ranks(self, left: ast.expr, right: ast.expr) -> tuple[Term, Term] | None:
        """For an ordered factor of labels, against one of them or against its like: their ranks."""
        found = [self._category(left), self._category(right)]
        lists = [x for x in found if x and isinstance(x[1], Ordered) and x[1].numbers is None]
        if not lists:
            return None
        name, scale = lists[0]
        ranks: list[Term] = []
        for node, factor in zip((left, right), found, strict=True):
            if factor in lists and factor[1].labels == scale.labels:
                ranks.append(self._variable(factor[0], scale.every_value().tolist()))
            elif (label := self._label(node)) is not None:
                self._check_level(name, scale, label)
                ranks.append(float(scale.positions[label]))
            else:
                return None
        return ranks[0], ranks[1]

    def _equal(self, left: ast.expr, right: ast.expr, wanted: bool, depth: int) -> Condition:
        relation, found = "==" if wanted else "!=", [self._category(left), self._category(right)]
        by_value = all(x and isinstance(x[1], Ordered) and x[1].by_value for x in found)
        if found[0] and found[1] and not by_value:
            codes = {x: float(i) for i, x in enumerate(found[0][1].labels + found[1][1].labels)}
            a, b = (
                self._variable(name, [codes[x] for x in scale.labels])
                for name, scale in (found[0], found[1])
            )
            return self._compare(relation, a, b)
        for category, other in zip(found, (right, left), strict=True):
            if category and (label := self._label(other)) is not None:
                return self._among(*category, [label], wanted)
        return self._compare(relation, self._term(left, depth), self._term(right, depth))

    def _category(self, node: ast.expr) -> tuple[str, Levels] | None:
        scale = self.scales.get(name := self._word(node) or "")
        return (name, scale) if isinstance(scale, Levels) else None

    def _label(self, node: ast.expr) -> Label | None:
        if isinstance(node, ast.Constant) and isinstance(node.value, Label):
            return node.value
        word = self._word(node) or ""
        return None if word in self.scales else _TRUTHS.get(word)

    @staticmethod
    def _check_level(name: str, scale: Levels, label: Label | None) -> None:
        if label not in scale.positions:
            hint = checks.suggestion(str(label), map(str, scale.labels))
            if str(label) in map(str, scale.labels):
                hint = "put quotes around text labels, and only those."
            raise InputError(f"{name} has no level {label!r}; {hint}")

    def _among(
        self, name: str, scale: Levels, labels: list[Label | None], wanted: bool
    ) -> Condition:
        for label in labels:
            self._check_level(name, scale, label)
        named = set(labels)
        barred = [float((label in named) != wanted) for label in scale.labels]
        return self._compare("<=", self._variable(name, barred), 0.0)

    def _variable(self, name: str, table: list[float]) -> Term:
        scale = self.scales[name]
        if scale.constant:
            self._constants.append(name)
            return table[0] if table else float(scale.low)
        return Variable(name, scale, tuple(table))

    def _named(self, name: str) -> Term:
        if name not in self.scales:
            hint = checks.suggestion(name, self.scales)
            if any(name in getattr(scale, "labels", ()) for scale in self.scales.values()):
                hint = f'a label needs quotes, as in "{name}".'
            raise InputError(f"there is no factor {name!r}; {hint}")
        scale = self.scales[name]
        if not isinstance(scale, Levels):
            return self._variable(name, [])
        if scale.numbers is None:
            ways = "compared with its labels" if isinstance(scale, Ordered) else _EQUALITY_ONLY
            raise InputError(f"{name} has text labels, so it can only be {ways}.")
        return self._variable(name, scale.numbers.tolist())

    def _term(self, node: ast.expr, depth: int) -> Term:
        depth = self._deeper(depth)
        match node:
            case ast.Constant(int(number) | float(number)):
                return _finite(number)
            case ast.Constant(str(label)):
                raise InputError(
                    f"{label!r} is a label, which can only be matched to a categorical factor by "
                    "==, != or in. To name a factor, use `backticks`."
                )
            case ast.Name():
                return self._named(self._word(node) or "")
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                term = self._term(operand, depth)
                return _applied("-", term) if isinstance(sign, ast.USub) else term
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=ast.Mod(), right=ast.UnaryOp()):  # 50% - x
                raise self._unreadable()
            case ast.BinOp(left, operator, right) if type(operator) in _BINARY:
                sides = self._term(left, depth), self._term(right, depth)
                return _applied(_BINARY[type(operator)], *sides)
            case ast.Call(ast.Name() as function, arguments, []):
                return self._call(self._word(function) or "", arguments, depth)
        raise self._unreadable()

    def _sum(self, node: ast.expr, depth: int) -> Term:
        """A long sum is one level, not one per term."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self._term(node.right, depth)
            terms.append(_applied("-", term) if isinstance(node.op, ast.Sub) else term)
            node = node.left
        return _applied("+", self._term(node, depth), *terms[::-1])

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> Term:
        if name not in _FUNCTIONS:
            raise InputError(
                f"there is no function {name!r}; {checks.suggestion(name, _FUNCTIONS)}"
            )
        if name == "nonzero":
            words = [self._word(argument) for argument in arguments]
            if not words or None in words or len(set(words)) < len(words):
                raise InputError("nonzero takes factors, each once, as in nonzero(a, b, c) <= 2.")
        several = name in ("min", "max") or (name == "nonzero" and len(arguments) > 1)
        if not arguments or several != (len(arguments) > 1):
            raise InputError(f"{name} takes {'two or more values' if several else 'one value'}.")
        return _applied(name, *(self._term(argument, depth) for argument in arguments))

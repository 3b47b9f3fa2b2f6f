"""Small changes to the source of a function, and how to put one into a running process."""

import ast
import copy
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType

OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
EQUALITIES = {ast.Eq: ast.NotEq, ast.NotEq: ast.Eq}
#: Strictness is changed only between counts. Between floats it matters at a single point.
STRICTNESS = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
COUNTS = {"k", "p", "level", "nonzeros", "rank", "size"}
_PAIRS = [("min", "max"), ("minimum", "maximum"), ("argmin", "argmax"), ("lam", "eta")]
NAMES = {a: b for pair in _PAIRS for a, b in (pair, pair[::-1])}
#: Calls of these on one argument are dropped.
DROPPED = {"abs", "sign", "sqrt", "pos"}
#: These say nothing of the mathematics: they record what was met, or check arguments and types.
SILENT_CALLS = ("meet", "_meet", "note", "Variable", "positive", "nonnegative")
SILENT_KEYWORDS = {"axis", "rtol", "atol", "scale", "strict", "initial", "num"}


@dataclass(frozen=True)
class Mutant:
    """A function, with the bytes from `start` to `end` of its file replaced."""

    function: FunctionType
    start: int
    end: int
    replacement: str

    @property
    def _source(self) -> bytes:
        return _read(self.function.__code__.co_filename)

    @property
    def line(self) -> int:
        return self._source.count(b"\n", 0, self.start) + 1

    def plant(self) -> None:
        """Give the function the changed code, wherever it has been imported."""
        old = self.function.__code__
        source = self._source[: self.start] + self.replacement.encode() + self._source[self.end :]
        codes = codes_within(compile(source, old.co_filename, "exec"))
        place = old.co_qualname, old.co_firstlineno
        self.function.__code__ = next(
            c for c in codes if (c.co_qualname, c.co_firstlineno) == place
        )

    def __str__(self) -> str:
        before = " ".join(self._source[self.start : self.end].decode().split())
        where = f"{self.function.__module__}:{self.line} {self.function.__qualname__}"
        return f"{where}: {before}  ->  {self.replacement}"


def codes_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_within(constant)


@cache
def _read(path: str) -> bytes:
    return Path(path).read_bytes()


@cache
def _line_starts(path: str) -> list[int]:
    return [0, 0, *(i + 1 for i, byte in enumerate(_read(path)) if byte == ord("\n"))]


def definition(function: FunctionType) -> ast.FunctionDef:
    """Return the syntax tree of a function, with its positions in the whole file."""
    code = function.__code__
    for node in ast.walk(ast.parse(_read(code.co_filename))):
        if isinstance(node, ast.FunctionDef):
            first = min(part.lineno for part in (node, *node.decorator_list))
            if (node.name, first) == (code.co_name, code.co_firstlineno):
                return node
    raise LookupError(f"the source of {function.__qualname__} has changed since it was imported")


def _name(node: ast.AST) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _is_silent(node: ast.AST, limits: set[str]) -> bool:
    match node:
        case ast.Call(func=called):
            return _name(called).startswith(SILENT_CALLS)
        case ast.keyword(arg=keyword):
            return keyword in SILENT_KEYWORDS
        case ast.If(body=[ast.Raise()], orelse=[]) | ast.JoinedStr():
            return True
        case ast.Compare(left=left, comparators=others):
            return any(_name(side) in limits for side in (left, *others))
    return False


def _changed(node: ast.expr, **fields: object) -> ast.expr:
    twin = copy.copy(node)
    for name, value in fields.items():
        setattr(twin, name, value)
    return twin


def _variants(node: ast.AST) -> Iterator[ast.expr]:
    """Yield the slips that a pen could make at one node."""
    match node:
        case ast.BinOp(right=ast.Constant(value=0.0)):  # adding or subtracting it is the same
            return
        case ast.Attribute(attr="minimum", value=owner) if _name(owner) not in ("np", "cp"):
            return
        case ast.BinOp(op=op) if type(op) in OPERATORS:
            yield _changed(node, op=OPERATORS[type(op)]())
        case ast.Compare(ops=[op]) if type(op) in EQUALITIES:
            yield _changed(node, ops=[EQUALITIES[type(op)]()])
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in STRICTNESS:
            if COUNTS & {_name(left), _name(right)}:
                yield _changed(node, ops=[STRICTNESS[type(op)]()])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            yield operand
        case ast.Constant(value=value) if type(value) in (int, float):
            yield ast.Constant(value + 1)
        case ast.Call(func=called, args=[argument]) if _name(called) in DROPPED:
            yield argument
        case ast.Call(func=ast.Name(id="min" | "max" as name)):
            yield _changed(node, func=ast.Name(NAMES[name]))
        case ast.Attribute(attr=name, ctx=ast.Load()) if name in NAMES:
            yield _changed(node, attr=NAMES[name])
        case ast.Attribute(attr="k", ctx=ast.Load()):  # off by one, but still from 0 to p
            yield ast.parse(f"max({ast.unparse(node)} - 1, 0)", mode="eval").body


def mutants_of(function: FunctionType, limits: set[str], assigning: str = "") -> Iterator[Mutant]:
    """Yield every mutant of a function's body.

    A comparison with one of the names in `limits` is left alone. With `assigning`, only the
    assignments to those names are changed.
    """
    starts = _line_starts(function.__code__.co_filename)

    def visit(node: ast.AST) -> Iterator[Mutant]:
        if _is_silent(node, limits):
            return
        for variant in _variants(node):
            start = starts[node.lineno] + node.col_offset
            end = starts[node.end_lineno] + node.end_col_offset
            yield Mutant(function, start, end, f"({ast.unparse(variant)})")
        for child in ast.iter_child_nodes(node):
            yield from visit(child)

    statements = definition(function).body
    if assigning:
        everything = (node for statement in statements for node in ast.walk(statement))
        assignments = (node for node in everything if isinstance(node, ast.Assign))
        statements = [node for node in assignments if _name(node.targets[0]) in assigning.split()]
    for statement in statements:
        yield from visit(statement)


def replaced(function: FunctionType, right: str, wrong: str) -> Mutant:
    """Return the mutant in which one piece of a function's text gives way to another."""
    path, (lines, first) = function.__code__.co_filename, inspect.getsourcelines(function.__code__)
    text = "".join(lines).encode()
    if text.count(right.encode()) != 1:
        raise LookupError(f"{function.__qualname__} does not contain {right!r} exactly once")
    start = _line_starts(path)[first] + text.index(right.encode())
    return Mutant(function, start, start + len(right.encode()), wrong)

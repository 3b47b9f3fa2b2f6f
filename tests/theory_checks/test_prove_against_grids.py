"""Random statements, decided by `prove` and by plain fractions on a grid.

A formula is a tree. `in_fractions` evaluates it with none of the library's code, and `as_written`
as a user would write it.
"""

import operator
import random
from fractions import Fraction
from itertools import combinations, product

import pytest
import sympy

from penalties import L0, L1, MCP, ClippedLasso, SortedL1, TopK, TrimmedLasso, TrimmedRidge
from theory_checks import VacuousError, assume, at_most, equal, prove

GRID = [Fraction(x) for x in ("-2", "-1/2", "0", "1/3", "1", "7")]
LAMS = [Fraction(x) for x in ("0", "1/2", "3")]
UNMET = {"unmet", "unmet and undefined"}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
ORDERS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}


def tail(b, k):
    return sorted(map(abs, b))[: len(b) - k]


def prox(b, k, lam):
    kept = sorted(range(len(b)), key=lambda i: -abs(b[i]))[:k]
    return [x if i in kept else max(x - lam, 0) + min(x + lam, 0) for i, x in enumerate(b)]


# For each name, the value in fractions, and the library's penalty.
PENALTIES = {
    "T": (lambda b, k: sum(tail(b, k)), lambda p, k: TrimmedLasso(k)),
    "l1": (lambda b, k: sum(map(abs, b)), lambda p, k: L1()),
    "l0": (lambda b, k: sum(x != 0 for x in b), lambda p, k: L0()),
    "top": (
        lambda b, k: max(sum(map(abs, some)) for some in combinations(b, k)),
        lambda p, k: TopK(k),
    ),
    "ranks": (
        lambda b, k: sum(i * x for i, x in enumerate(reversed(tail(b, 0)))),
        lambda p, k: SortedL1(range(p)),
    ),
    "envelope": (
        lambda b, k: max(sum(map(abs, b)) - 2 * k, 0) if k < len(b) else 0,
        lambda p, k: TrimmedLasso(k).envelope(2),
    ),
    "clipped": (lambda b, k: sum(min(2 * abs(x), 1) for x in b), lambda p, k: ClippedLasso(1, 2)),
    "mcp": (lambda b, k: sum(1 - max(1 - abs(x), 0) ** 2 for x in b), lambda p, k: MCP(1, 1)),
    "ridge": (lambda b, k: sum(x * x / 2 for x in tail(b, k)), lambda p, k: TrimmedRidge(k)),
}


def formula(rng, depth):
    if depth == 0:
        kind = rng.choice(["b", "b", "lam", "k", "number", "penalty", "penalty", "prox"])
        if kind == "penalty":
            return kind, rng.choice(list(PENALTIES)), rng.choice([0, 0, 1, 7])
        return kind, rng.choice([0, 1, 2, -1, 7, 0.5, 0.1] if kind == "number" else [0, -1])
    kind = rng.choice(["+", "+", "-", "-", "*", "/", "max", "min", "abs", "if"])
    first, second = (formula(rng, rng.randrange(depth)) for _ in range(2))
    if kind == "if":
        return kind, condition(rng, 0), first, second
    return kind, first, first if rng.random() < 0.15 else second


def condition(rng, depth):
    return rng.choice(list(ORDERS)), formula(rng, depth), formula(rng, 0)


def assertion(rng):
    """Return a comparison, and often one that is true, or nearly so."""
    a, b = formula(rng, rng.randrange(3)), formula(rng, rng.randrange(2))
    nudge = ("number", rng.choice([0, 0, 0.001]))
    return rng.choice(
        [
            ("at_most", a, b),
            (rng.choice(list(ORDERS)), a, b),
            ("at_most", ("+", ("min", a, b), nudge), ("max", b, a)),
            ("at_most", ("+", ("abs", ("+", a, b), a), nudge), ("+", ("abs", a, a), ("abs", b, b))),
            ("equal", ("+", ("max", a, b), ("min", a, b)), ("+", ("+", a, nudge), b)),
            ("==", ("*", ("/", a, b), b), a),
            ("!=", ("+", ("abs", a, a), nudge), ("number", 0)),
        ]
    )


def in_fractions(tree, b, k, lam):
    kind, *parts = tree
    leaves = {
        "b": lambda: b[parts[0]],
        "lam": lambda: lam,
        "k": lambda: k,
        "number": lambda: str(parts[0]),
        "prox": lambda: prox(b, k, lam)[parts[0]],
        "penalty": lambda: PENALTIES[parts[0]][0]([x - parts[1] for x in b], k),
    }
    if kind in leaves:
        return Fraction(leaves[kind]())
    functions = ARITHMETIC | ORDERS | {"at_most": operator.le, "equal": operator.eq}
    functions |= {"max": max, "min": min, "abs": lambda x, _: abs(x)}
    functions["if"] = lambda test, then, otherwise: then if test else otherwise
    return functions[kind](*(in_fractions(part, b, k, lam) for part in parts))


def as_written(tree, case):
    kind, *parts = tree
    leaves = {
        "b": lambda: case.b[parts[0]],
        "lam": lambda: case.lam,
        "k": lambda: sympy.Integer(case.k),
        "number": lambda: sympy.Rational(str(parts[0])),
        "prox": lambda: (case.lam * TrimmedLasso(case.k)).prox(case.b)[parts[0]],
        "penalty": lambda: PENALTIES[parts[0]][1](case.p, case.k)(case.b - parts[1]),
    }
    if kind in leaves:
        return leaves[kind]()
    functions = ARITHMETIC | ORDERS | {"at_most": at_most, "equal": equal}
    functions |= {"max": sympy.Max, "min": sympy.Min, "abs": lambda x, _: abs(x)}
    functions["if"] = lambda test, then, otherwise: sympy.Piecewise((then, test), (otherwise, True))
    return functions[kind](*(as_written(part, case) for part in parts))


def truth(hypothesis, conclusion, *point):
    try:
        if hypothesis and not in_fractions(hypothesis, *point):
            return "unmet"
    except ZeroDivisionError:
        return "unmet and undefined"
    try:
        return "true" if in_fractions(conclusion, *point) else "false"
    except ZeroDivisionError:
        return "undefined"


def decided(seed):
    """Return the outcome for one random statement, once the fractions have borne it out."""
    rng = random.Random(seed)
    hypothesis, conclusion = rng.choice([None, condition(rng, rng.randrange(2))]), assertion(rng)

    def statement(case):
        assume(as_written(hypothesis, case) if hypothesis else True)
        return as_written(conclusion, case)

    def on_the_grid(p, k):
        for columns in [p] if p else [1, 2]:
            levels = range(columns + 1) if k is None else [k]
            points = product(product(GRID, repeat=columns), levels, LAMS)
            yield from (truth(hypothesis, conclusion, *point) for point in points)

    try:
        proof = prove(statement, max_p=2, effort=300_000)
    except VacuousError:
        assert set(on_the_grid(None, None)) <= UNMET
        return "vacuous"
    except TypeError:  # SymPy will not order a quotient by a constant zero
        assert any("undefined" in found for found in on_the_grid(None, None))
        return "error"
    for _, p, k in proof.sizes:
        assert set(on_the_grid(p, k)) <= {"true", *UNMET}
    for _, p, k in proof.vacuous:
        assert set(on_the_grid(p, k)) <= UNMET
    if proof.counterexample:
        _, _, k, lam, _, b = proof.counterexample.case.exact
        b, lam = [Fraction(str(x)) for x in b], Fraction(str(lam))
        assert truth(hypothesis, conclusion, b, k, lam) == "false"
    return proof.outcome


@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 1500), marks=pytest.mark.thorough)]
)
def test_every_outcome_is_borne_out(seeds):
    outcomes = [decided(seed) for seed in seeds]
    assert min(outcomes.count("proved"), outcomes.count("refuted")) >= len(seeds) / 5

"""Random cases, and small random changes to a case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from penalties.validation import Vector
from theory_checks.statements.case import Case

Item = TypeVar("Item")

#: The range of the nonzero entries.
SMALLEST, LARGEST = 1e-3, 1e3
#: A nudged number keeps this many digits, so that it can be read, and saved as a fraction.
DIGITS = 5

#: Each of these runs from simple to less simple.
ENTRIES = (0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 4, -4, 1.5, 5)
POWERS = (0.1, 10, 0.01, 100, SMALLEST, LARGEST)
WEIGHTS = (1, 2, 0.5, 3, 4, 0.25, 1.5, 5, 0.1, 10, 25, 100)
ETAS = (0, 0, 1, 0.5, 0.25, 0.1, 0.01)
#: Solutions change while lam runs from 0 to max |X'y|. These are shares of that range.
SHARES = (0.25, 0.5, 0.75, 0.9, 0.95)

#: How entries are drawn. Few values give ties and zeros; many give generic data.
PLAIN_STYLES = ("signs", "integers", "fractions")
STYLES = (*PLAIN_STYLES, *PLAIN_STYLES, "decimals", "decimals", "scaled", "mixed")


def one_of(options: Sequence[Item], rng: Generator) -> Item:
    """Return a random item, as it is."""
    return options[int(rng.integers(len(options)))]


def rounded(x: float, digits: int) -> float:
    """Return `x` to a number of significant digits."""
    return float(f"{x:.{digits}g}") + 0.0  # the sum turns -0.0 into 0.0


def _in_range(x: float) -> float:
    """Return `x` in a few digits: zero if it is tiny, and no larger than the largest entry."""
    return rounded(max(-LARGEST, min(x, LARGEST)), DIGITS) if abs(x) >= SMALLEST else 0.0


def random_entries(size: int, style: str, rng: Generator) -> Vector:
    """Return a vector in one of `STYLES`."""
    if style in PLAIN_STYLES:
        variety = {"signs": 3, "integers": 5, "fractions": len(ENTRIES)}[style]
        return np.array(ENTRIES, dtype=float)[rng.integers(variety, size=size)]
    if style == "decimals":
        return np.round(2 * rng.standard_normal(size), 2) + 0.0
    scales = rng.choice((1, 1, *POWERS), size=1 if style == "scaled" else size)
    return np.array([_in_range(x) for x in scales * random_entries(size, "fractions", rng)])


def random_size(most: int, rng: Generator) -> int:
    """Favour the small sizes, at which coincidences happen and solving is cheap."""
    sizes = np.arange(1, most + 1)
    odds = np.minimum(1, 2 / sizes)
    return int(rng.choice(sizes, p=odds / odds.sum()))


def random_case(n: int, p: int, style: str, rng: Generator) -> Case:
    """Return a case that is often degenerate: orthogonal, with twin columns, or at a kink."""
    X = random_entries(n * p, style, rng).reshape(n, p)
    y, b = random_entries(n, style, rng), random_entries(p, style, rng)
    if rng.random() < 1 / 5:
        X = np.eye(n, p)
    if rng.random() < 1 / 8:
        X[:, -1] = X[:, 0]
    y = one_of([y, y, y, X[:, 0], X[:, 0], np.full(n, y[0])], rng)
    lam = one_of(WEIGHTS if style in PLAIN_STYLES else WEIGHTS + POWERS, rng)
    if rng.random() < 1 / 2:
        in_quarters = np.floor(4 * one_of(SHARES, rng) * np.abs(X.T @ y).max()) / 4
        lam = _in_range(in_quarters) or lam
    k = one_of([*range(p + 1), *range(1, p)], rng)  # the nonconvex levels count twice
    return Case(X, y, k, lam, one_of(ETAS, rng), b)


def plain_cases(n: int, p: int, rng: Generator) -> Iterator[Case]:
    """Yield cases whose b and y are plain, at each k. Bounds between norms are tight at these."""
    places = np.arange(max(n, p))
    ones = np.ones(places.size)
    for vector in (ones, (-ones) ** places, places + 1.0, ones * (places == 0), -10 * ones):
        y, b = vector[:n], vector[:p]
        for k in range(p + 1):
            X = np.outer(y, b) if k % 2 else np.eye(n, p)
            yield Case(X, y, k, one_of(WEIGHTS, rng), one_of(ETAS, rng), b)


def nudged_entries(entries: Vector, reach: float, rng: Generator) -> Vector:
    """Move one entry, or all, by about `reach` times its size; at reach 0, to a plain number."""
    moved = np.array(entries, dtype=float)
    flat = moved.reshape(-1, order="A")  # a view
    chosen = range(flat.size) if rng.random() < 1 / 4 else [rng.integers(flat.size)]
    largest = np.abs(flat).max() or 1.0
    for i in chosen:
        if not reach:
            flat[i] = one_of(ENTRIES, rng)
            continue
        size = abs(flat[i]) if flat[i] and rng.random() < 1 / 2 else largest
        flat[i] = _in_range(flat[i] + reach * size * rng.standard_normal())
    return moved


#: What `nudged_case` can change.
PARTS = ("b", "X", "y", "lam", "eta", "k")


def nudged_case(case: Case, part: str, reach: float, rng: Generator) -> Case:
    """Return the case with one of its `PARTS` changed a little."""
    if part == "k":
        return replace(case, k=int(rng.integers(case.p + 1)))
    moved = nudged_entries(np.atleast_1d(getattr(case, part)), reach, rng)
    if part == "lam":
        return replace(case, lam=abs(moved[0]) or case.lam)
    if part == "eta":
        return replace(case, eta=abs(moved[0]))
    return replace(case, **{part: moved})  # type: ignore[arg-type]

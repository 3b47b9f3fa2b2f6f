"""The cases that claims run on."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import chain, cycle, islice
from typing import Any

import numpy as np
from numpy.random import Generator

from penalties.validation import Vector
from problems.data import Data
from problems.datasets import diabetes
from theory_checks.claims import kinds
from theory_checks.statements.case import Case

DEFAULT_COUNT = 48
#: The first instances are the plainest: moderate sizes and weights, and eta > 0.
PLAIN_COUNT = 10
#: Below this cosine with every column, y is orthogonal to X but for rounding.
_ORTHOGONAL = 1e-9
#: Least squares ignores singular values below this share of the largest, which keeps b moderate.
_RANK_CUTOFF = 1e-6
#: The cases of a run have consecutive seeds, which begin at this multiple of the run's.
_SEEDS_PER_RUN = 1000

#: Cases for every seed. Most are as small as a counterexample to some plausible statement can be.
_FIXED = (
    # z_k is not convex in k.
    Case([[1, -1], [-1, 2]], [1, 1], 1, 0.5, 0, [1.5, 1], "Example 4.4"),
    # The cases of the paper's errata.
    Case(np.eye(2), [1, 1], 1, 1, 0, [1, 0], "two optima, lam at a kink"),
    Case(np.eye(2), [2, 2], 2, 1, 1, [1, 1], "a tie within the k largest"),
    Case([[1, 1]], [2], 2, 1, 0, [1, 1], "twin columns in one row"),
    Case([[1, 2]], [4], 1, 1, 1, [1, 1], "one row"),
    Case([[3], [4]], [3, 4], 0, 21, 1, [0.1], "one tall column"),
    Case([[100]], [1], 0, 6, 1, [0.01], "one long column"),
    Case(np.eye(3, 2), [3, 1, 2], 1, 0.25, 0, [0.5, -0.5], "orthogonal with n > p"),
    # The second column is orthogonal to y, and enters although lam exceeds max |X'y|.
    Case([[1, -3], [0, 1]], [1, 3], 1, 2, 0.125, [1000, -1000], "suppressor"),
    # The best column is not in the best pair.
    Case([[2, 0, 2], [0, 2, 2], [0, 0, 1]], [2, 2, 0], 2, 4, 0, [1e-3, 1e-3, -1e-3], "not nested"),
    # The pair that explains y looks useless one column at a time.
    Case(
        [[2, -2, 0, 0], [0.5, 0.5, 1, 1], [0, 0, 1, 0], [0, 0, 0, 1]],
        [0, 2, 0, 0],
        k=2,
        lam=3,
        eta=0.0625,
        b=[3, -2, 2, 0],
        name="hidden pair",
    ),
    # lam is just short of the weight, |y| times the longest column, that always gives k-sparsity.
    Case([[1, 0], [1, 1], [1, 0], [1, 0]], [1, 1, 1, 1], 0, 3.96, 0, [2, 0], "y along a column"),
    # The same for k = 1, where no row is long enough to stand in for a column.
    Case(np.repeat(np.eye(2), 3, axis=0), [1] * 6, 1, 2.9, 0, [6, -5], "two tall columns"),
    # The coefficients are fifty times what one column alone would need.
    Case([[1, 1], [1, 1.02]], [0, 1], 2, 0.25, 0.001, [0.3, 0.7], "nearly collinear"),
    # With one more free entry the fit is worse, and the solution is sparser.
    Case([[-2, 0, -2], [-2, 0, -1], [2, 1, 0]], [3, 2, 3], 1, 0.5, 0, [1, 1, 1], "not monotone"),
    # The solution drops the largest entry of least squares, and reverses another.
    Case([[-1, -1, 1], [2, -2, 0], [2, 1, -1]], [-1, 0, 2], 1, 1, 0, [0, 0, 7], "a sign reversed"),
    # At twice the weight another entry is free, and more are nonzero.
    Case([[-2, 1, -1], [1, -2, 1], [-2, 0, 0]], [1, 3, 0], 1, 0.25, 0, [-1, 4, 1], "a jump in lam"),
    # The solution has fewer than k nonzeros.
    Case([[2, 1, 0], [0, 1, 1], [1, 0, 1]], [4, 0, 2], 2, 0.5, 0, [2, 0, 0], "exactly 1-sparse"),
    # lam + eta is one entry of y, and eta another.
    Case(np.eye(4), [3, -2, 1, 0.5], 1, 1.5, 0.5, [0.5, 0.5, -0.5, 0.5], "weights at the kinks"),
    Case([[1, 2], [0, 1]], [0, 0], 1, 1, 0.5, [-1, -2], "y = 0"),
    Case([[1, 2, 1], [1, 2, -1], [0, 0, 0]], [0, 0, 1], 1, 0.5, 0.25, None, "y orthogonal to X"),
    Case([[0.02, 0.01], [0.01, 0.03]], [0.05, -0.02], 1, 1e-4, 1e-5, [3, -2], "small units"),
    # In these units lam is tiny: under a thousandth of max |X'y|.
    Case([[30, 10], [10, 20], [20, -10]], [900, -400, 500], 1, 20, 1, [30, -20], "large units"),
)


def _case(
    name: str, design: kinds.Design, k: int, lam: float, eta: float, b: Vector | None = None
) -> Case:
    """Take lam and eta as shares of max |X'y|, at which the Lasso is 0; b from least squares."""
    X, y = design
    data = Data(X, y)
    top, ceiling = np.abs(X.T @ y).max(), data.y_norm * data.column_norms.max()
    unit = top if top > _ORTHOGONAL * ceiling else ceiling
    if b is None:
        b = np.linalg.lstsq(X, y, rcond=_RANK_CUTOFF)[0].astype(float)
    lam, eta = (float(f"{share * unit:.10g}") for share in (lam, eta))  # without rounding noise
    return Case(X, y, k, lam, eta, b, name)


def _plain(rng: Generator) -> Iterator[Case]:
    ties = np.eye(4), rng.permutation([2.0, -2.0, 2.0, 1.0])
    for name, design, k, lam in (
        ("generic with a light penalty", kinds.generic(rng, 8, 4), 1, 0.03),
        ("generic", kinds.generic(rng, 10, 5), 2, 0.15),
        ("generic with a heavy penalty", kinds.generic(rng, 6, 4), 2, 0.6),
        ("ties", ties, 2, 0.25),
        ("k = 0", kinds.generic(rng, 6, 3), 0, 0.2),
        ("k = p", kinds.generic(rng, 6, 3), 3, 0.2),
        ("p > n", kinds.generic(rng, 2, 4), 1, 0.1),
        ("duplicate column", kinds.duplicate_column(rng, 6, 4), 2, 0.1),
        ("zero column", kinds.zero_column(rng, 6, 3), 1, 0.1),
        ("diabetes", diabetes(), 2, 0.1),
    ):
        yield _case(name, design, k, lam, lam / 8)


def _extreme(rng: Generator) -> Iterator[Case]:
    for name, design, (n, p), k, lam, eta, point in (
        ("k = p - 1", kinds.generic, (6, 5), 4, 0.01, 0.002, kinds.spread_point),
        ("k = p - 1, huge b", kinds.generic, (4, 3), 2, 0.05, 0, kinds.huge_point),
        ("tiny lam, tiny b", kinds.generic, (4, 3), 1, 0.001, 0, kinds.tiny_point),
        ("tiny lam, large eta", kinds.generic, (4, 3), 1, 0.001, 0.3, kinds.large_point),
        ("huge lam", kinds.generic, (4, 3), 1, 1000, 0.05, kinds.small_point),
        ("lam at max |X'y|", kinds.generic, (3, 3), 0, 1, 0, kinds.tiny_point),
        ("eta beyond max |X'y|", kinds.generic, (3, 2), 1, 0.5, 1.25, kinds.small_point),
        ("strong correlation", kinds.correlated, (5, 3), 1, 0.02, 0.001, kinds.spread_point),
        ("drawn suppressor", kinds.suppressed, (5, 3), 2, 0.3, 0.001, kinds.ordinary_point),
        ("uneven columns", kinds.uneven_columns, (4, 3), 1, 0.01, 0.001, kinds.huge_point),
        ("y along a column, k = 1", kinds.along_a_column, (3, 3), 1, 0.5, 0.25, kinds.tied_point),
        ("exactly 2-sparse", kinds.exactly_sparse, (5, 4), 2, 0.2, 0, kinds.small_point),
        ("k > n", kinds.generic, (2, 5), 3, 0.1, 0.02, kinds.tied_point),
        ("small integers, 2 x 2", kinds.integers, (2, 2), 0, 0.25, 0.25, kinds.large_point),
        ("small integers, 2 x 3", kinds.integers, (2, 3), 1, 0.5, 0, kinds.sparse_point),
    ):
        yield _case(name, design(rng, n, p), k, lam, eta, point(rng, p))


def _further(rng: Generator) -> Iterator[Case]:
    """Yield each kind of design in turn, without end, with everything else drawn."""
    for number, (name, design) in enumerate(cycle(kinds.DESIGNS.items()), start=DEFAULT_COUNT + 1):
        n, p = int(rng.integers(1, 7)), int(rng.choice([2, 2, 3, 3, 3, 4, 4, 5]))
        k = int(rng.integers(0, p + 1) if rng.random() < 0.4 else rng.integers(1, p))
        lam = rng.choice([0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 0.99, 1, 2, 30, 1000])
        eta = rng.choice([0, 0, 0, 0.001, 0.01, 0.05, 0.2, 0.5, 1])
        point = kinds.POINTS[rng.integers(len(kinds.POINTS))]
        yield _case(f"{name}, no. {number}", design(rng, n, p), k, lam, eta, point(rng, p))


@lru_cache(maxsize=4)
def _built_in(seed: int, solver: str, count: int) -> tuple[Case, ...]:
    rng = np.random.default_rng(seed)
    cases = islice(chain(_plain(rng), _FIXED, _extreme(rng), _further(rng)), count)
    # Each has a seed of its own, or all would draw the same `points`.
    seeded = enumerate(cases, start=_SEEDS_PER_RUN * seed)
    return tuple(replace(case, seed=own, solver=solver) for own, case in seeded)


def built_in(seed: int, solver: str, count: int = DEFAULT_COUNT) -> list[Case]:
    """Return `count` cases: plain, fixed, extreme, and then drawn. A larger count only adds."""
    # Copies, since a statement can change the matrices that `exact` keeps.
    return [copy(case) for case in _built_in(seed, solver, count)]


def from_data(pair: Any, seed: int, solver: str, count: int | None = None) -> list[Case]:
    """Return cases on a user's (X, y): three settings of k and lam, or `count` of them."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError("data must be a pair (X, y)")
    data, rng = Data(*pair), np.random.default_rng(seed)
    settings = [(1, 0.05), (min(2, data.p), 0.15), (min(2, data.p), 0.5)][:count]
    while count and len(settings) < count:  # a small k, since many claims enumerate supports
        k, share = int(rng.integers(min(3, data.p) + 1)), 10 ** rng.uniform(-3, 0.5)
        settings.append((k, share))
    cases = (
        _case(f"k = {k} at {share:g} max |X'y|", (data.dense, data.y), k, share, share / 8)
        for k, share in settings
    )
    return [replace(case, seed=seed, solver=solver) for case in cases]


def described(cases: list[Case]) -> dict[str, str]:
    """Return the size and the parameters of each case, by its name."""
    return {
        case.name: f"{case.n} × {case.p}, k = {case.k}, lam = {case.lam:.3g}, eta = {case.eta:.3g}"
        for case in cases
    }

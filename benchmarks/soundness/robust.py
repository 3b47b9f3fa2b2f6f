"""Families of the robust problems and of the lifted forms."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import problems

from . import oracles, twins
from .judge import FEASIBLE, Function, Instance, Way
from .regressions import (
    DESIGNS,
    ILL_SCALED,
    Fit,
    Kinds,
    Units,
    compiled,
    draw_design,
    draw_units,
    integer_forms,
    losses,
    through_cvxpy,
    trials,
    witnesses,
)
from .twins import Twin, pick

HEURISTICS = ("auto", "dca", "search")


def _cases(
    rng: np.random.Generator, loss: str, p: int, kinds: Kinds = DESIGNS
) -> tuple[Fit, list[tuple[Fit, Units, bool]]]:
    """Return a fit, and for two systems of units: the fit, the units, and if it is well scaled."""
    design, units = draw_design(rng, p, kinds), draw_units(rng, p, uneven=False)
    fit = Fit(loss, design.X, design.y)
    return fit, [(fit, Units(), design.kind not in ILL_SCALED), (units.apply(fit)[0], units, False)]


def _auxiliary_flaw(k: int, t: float, unit: float, solution: problems.Solution) -> str:
    """Check the variables of a lifted form. Each ``|z_i b_i|`` may be up to t."""
    b, extra = solution.coef, solution.auxiliary
    if "phi" in extra:
        holds = np.count_nonzero(extra["phi"]) <= k and np.allclose(
            extra["phi"] + extra["eps"], b, rtol=FEASIBLE, atol=0
        )
    else:
        z = extra["z"]
        excesses = [-z.min(), z.max() - 1, abs(z.sum() - z.size + k), (abs(z * b).max() - t) / unit]
        holds = max(excesses) <= FEASIBLE
    return "" if holds else f"{extra} is not feasible beside {b}"


def lifted(rng: np.random.Generator) -> Iterator[Instance]:
    """`SplitForm`, `Complementarity` and `PenalisedScholtes`."""
    p = int(rng.integers(2, 5))
    name, k = pick(rng, ["SplitForm", "Complementarity", "PenalisedScholtes"]), rng.integers(1, p)
    lam = np.inf if name == "Complementarity" else twins.strength(rng)
    base, cases = _cases(rng, "squared", p)
    points = witnesses(base, twins.trimmed_lasso(p, k, lam), rng)

    def instance(fit: Fit, units: Units, provable: bool) -> Instance:
        weight, t = lam * units.response**2 / units.unit, 0.01 * units.unit
        arguments, shift, largest_product = {
            "SplitForm": ((k, weight), 0.0, np.inf),
            "Complementarity": ((k,), 0.0, 0.0),
            "PenalisedScholtes": ((k, weight, t), p * weight * t, np.inf),
        }[name]
        pose = partial(getattr(problems, name), fit.X, fit.y, *arguments)
        flaw = partial(_auxiliary_flaw, k, largest_product, units.unit)
        return fit.instance(
            facts={"problem": name, "arguments": arguments},
            value=lambda b: fit.value(b) + twins.trimmed_lasso(p, k, weight).value(b) - shift,
            witnesses=points * units.unit,
            trials=trials(pose, compiled(rng, p), units.unit, flaw),
            provable=provable,
        )

    return (instance(*case) for case in cases)


def scholtes(rng: np.random.Generator, kinds: Kinds = DESIGNS) -> Iterator[Instance]:
    """`Scholtes`: some z in [0, 1]^p that sums to p - k has every ``|z_i b_i| <= t``."""
    p, t = pick(rng, [2, 2, 3]), pick(rng, [0.01, 0.1, 0.5])
    k = int(rng.integers(1, p))
    base, cases = _cases(rng, "squared", p, kinds)

    def shortfall(b: np.ndarray) -> np.ndarray:
        return np.maximum(p - k - (t / np.maximum(np.abs(b), t)).sum(axis=-1), 0.0)

    starts = oracles.fits_on_supports(base.X, base.y)
    starts = np.vstack([starts, np.clip(starts, -t, t)])
    points = oracles.by_evolution(
        lambda b: np.where(shortfall(b) > 0, np.inf, base.value(b)), starts, rng
    )

    def instance(fit: Fit, units: Units, provable: bool) -> Instance:
        pose = partial(problems.Scholtes, fit.X, fit.y, k, t * units.unit)
        flaw = partial(_auxiliary_flaw, k, t * units.unit, units.unit)
        return fit.instance(
            facts={"problem": "Scholtes", "k": k, "t": t * units.unit},
            value=fit.value,
            violation=lambda b: shortfall(b / units.unit),
            witnesses=points * units.unit,
            trials=trials(pose, through_cvxpy(rng, HEURISTICS), flaw=flaw),
            provable=provable,
            constraint_scale=units.response**2,
        )

    return (instance(*case) for case in cases)


def _draw_set(rng: np.random.Generator, p: int) -> tuple[Function, Callable[[float], Any], bool]:
    """Return R(b), the set as a function of the scale of X, and whether it is a Frobenius ball."""
    radius, k = twins.strength(rng) / 8, int(rng.integers(1, p + 1))
    slope = radius * np.sort(rng.random(p))[::-1]
    weights, build = pick(
        rng,
        [
            (None, lambda c: problems.FrobeniusBall(c * radius)),
            ([radius] * p, lambda c: problems.BoundedColumns(c * radius)),
            ([radius] * k + [0.0] * (p - k), lambda c: problems.SparseColumns(k, c * radius)),
            (slope, lambda c: problems.SortedColumns(c * slope)),
            (slope, lambda c: problems.SlopeBall(c * slope)),
        ],
    )
    if weights is None:
        return lambda b: radius * np.linalg.norm(b, axis=-1), build, True
    return Twin(tuple(weights)).value, build, False


def _perturbation_flaw(fit: Fit, residual: Function, solution: problems.Solution) -> str:
    """Check that the perturbation gives the residual that the objective stands for."""
    b = solution.coef
    reached = np.linalg.norm(fit.y - (fit.X + solution.perturbation) @ b)
    if abs(reached - residual(b)) <= FEASIBLE * (np.linalg.norm(fit.y) + reached) + fit.blur(b):
        return ""
    return f"the perturbation leaves a residual of {reached:.12g}, not {residual(b):.12g}"


def _evolved(f: Function, fit: Fit, rng: np.random.Generator) -> np.ndarray:
    starts = oracles.fits_on_supports(fit.X, fit.y)
    scattered = rng.normal(size=(20, fit.X.shape[1])) * 10 ** rng.uniform(-1, 2, size=(20, 1))
    return oracles.by_evolution(f, np.vstack([starts, scattered]), rng)


def min_max(
    rng: np.random.Generator, kinds: Kinds = DESIGNS, draw_ways: Callable = through_cvxpy
) -> Iterator[Instance]:
    """`MinMax` and `MinMinMax`, whose objective is ``(|y - Xb| + R(b))^2 / 2``."""
    p = int(rng.integers(2, 4))
    base, cases = _cases(rng, "norm", p, kinds)
    if rng.random() < 0.5:
        reach, uncertainty, _ = _draw_set(rng, p)
        problem, arguments = problems.MinMax, lambda c: (uncertainty(c),)
        points = _evolved(lambda b: base.value(b) + reach(b), base, rng)
    else:
        k, radius = int(rng.integers(1, p)), twins.strength(rng) / 4
        twin = twins.trimmed_lasso(p, k, radius)
        problem, arguments = problems.MinMinMax, lambda c: (k, c * radius)
        reach, points = twin.value, witnesses(base, twin, rng)

    def instance(fit: Fit, units: Units, provable: bool) -> Instance:
        def worst(b: np.ndarray) -> np.ndarray:
            return fit.value(b) + units.response * reach(b / units.unit)

        given = arguments(units.response / units.unit)
        pose, flaw = partial(problem, fit.X, fit.y, *given), partial(_perturbation_flaw, fit, worst)
        return Fit("squared", fit.X, fit.y).instance(
            facts={"problem": problem.__name__, "arguments": given},
            value=lambda b: worst(b) ** 2 / 2,
            blur=lambda b: fit.blur(b) * (worst(b) + fit.blur(b)),
            witnesses=points * units.unit,
            trials=trials(pose, draw_ways(rng, HEURISTICS), flaw=flaw),
            provable=provable,
        )

    return (instance(*case) for case in cases)


def min_min(
    rng: np.random.Generator, kinds: Kinds = DESIGNS, draw_ways: Callable = through_cvxpy
) -> Iterator[Instance]:
    """`MinMin` and `ConstrainedMinMin`, whose objective is ``(|y - Xb| - R(b))+ + penalty(b)``."""
    p, problem = pick(rng, [2, 2, 3]), pick(rng, [problems.MinMin, problems.ConstrainedMinMin])
    base, cases = _cases(rng, "norm", p, kinds)
    reach, uncertainty, frobenius = _draw_set(rng, p)
    twin = Twin((pick(rng, [0.0, twins.strength(rng) / 4, twins.strength(rng) / 4]),) * p)

    def overreach(b: np.ndarray) -> np.ndarray:
        constrained = problem is problems.ConstrainedMinMin
        return constrained * np.maximum(reach(b) - base.value(b) - base.blur(b), 0.0)

    def value(b: np.ndarray) -> np.ndarray:
        return np.maximum(base.value(b) - reach(b), 0.0) + twin.value(b)

    points = _evolved(lambda b: np.where(overreach(b) > 0, np.inf, value(b)), base, rng)

    def instance(fit: Fit, units: Units, provable: bool) -> Instance:
        def best(b: np.ndarray) -> np.ndarray:
            return np.maximum(fit.value(b) - units.response * reach(b / units.unit), 0.0)

        given = uncertainty(units.response / units.unit), twin.penalty(units.unit, units.response)
        pose, flaw = partial(problem, fit.X, fit.y, *given), partial(_perturbation_flaw, fit, best)
        return fit.instance(
            facts={"problem": problem.__name__, "arguments": given},
            value=lambda b: best(b) + units.response * twin.value(b / units.unit),
            violation=lambda b: overreach(b / units.unit),
            witnesses=points * units.unit,
            trials=trials(pose, draw_ways(rng, HEURISTICS), flaw=flaw),
            provable=provable and not (frobenius and any(twin.weights)),
            constraint_scale=units.response,
        )

    return (instance(*case) for case in cases)


def near_twins(rng: np.random.Generator) -> Iterator[Instance]:
    """Two columns that all but agree, whose difference may hold the optimum, on every route."""
    family = pick(rng, [losses, losses, integer_forms, integer_forms, scholtes, min_max, min_min])
    return family(rng, ("near twins",))


def total_least_squares(rng: np.random.Generator) -> Iterator[Instance]:
    """`TotalLeastSquares`, whose objective is ``eta |y - Xb|^2 / (2 eta + |b|^2)``."""
    eta, (base, cases) = twins.strength(rng), _cases(rng, "squared", int(rng.integers(1, 4)))

    def shrinkage(b: np.ndarray) -> np.ndarray:
        return 2 * eta / (2 * eta + (b * b).sum(axis=-1))

    points = _evolved(lambda b: base.value(b) * shrinkage(b), base, rng)

    def instance(fit: Fit, units: Units, provable: bool) -> Instance:
        pose = partial(problems.TotalLeastSquares, fit.X, fit.y, eta * units.unit**2)
        return fit.instance(
            facts={"problem": "TotalLeastSquares", "eta": eta * units.unit**2},
            value=lambda b: fit.value(b) * shrinkage(b / units.unit),
            blur=lambda b: fit.blur(b) * shrinkage(b / units.unit),
            witnesses=points * units.unit,
            trials=trials(pose, [Way("auto"), Way("exact")]),
            # With dependent columns the infimum is seldom attained.
            provable=provable and np.linalg.matrix_rank(base.X) == base.X.shape[1],
        )

    return (instance(*case) for case in cases)

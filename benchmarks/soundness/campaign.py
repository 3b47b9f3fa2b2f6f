"""Run the families, and count what is found."""

import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import count, islice
from typing import NamedTuple
from zlib import crc32

import cvxpy as cp
import numpy as np

from penalties import UnsupportedError

from . import (
    kernels,
    lenses,
    model_methods,
    models,
    options,
    outliers,
    regressions,
    robust,
    uncertain,
    valleys,
)
from .judge import Answer, Instance, Trial, false_claims


class Family(NamedTuple):
    draw: Callable[[np.random.Generator], Iterable[Instance]]
    #: Whose solves it is part of, "compiled" or "cvxpy", and what share of them it gets.
    group: str
    share: float


FAMILIES = {
    "selection": Family(regressions.selection, "compiled", 0.6),
    "sums": Family(kernels.sums, "compiled", 0.08),
    "many-columns": Family(kernels.many_columns, "compiled", 0.02),
    "robust": Family(kernels.robust_problems, "compiled", 0.02),
    "sorted-weights": Family(regressions.sorted_weights, "compiled", 0.12),
    "concave": Family(regressions.concave, "compiled", 0.08),
    "flat-optima": Family(regressions.flat_optima, "compiled", 0.005),
    "options": Family(options.compiled, "compiled", 0.03),
    "many-options": Family(options.many_columns, "compiled", 0.004),
    "lifted": Family(robust.lifted, "compiled", 0.07),
    "total-least-squares": Family(robust.total_least_squares, "compiled", 0.01),
    "outliers": Family(outliers.least_trimmed_squares, "compiled", 0.02),
    "attributes": Family(models.attributes, "cvxpy", 0.15),
    "matrices": Family(models.matrices, "cvxpy", 0.05),
    "arguments": Family(models.arguments, "cvxpy", 0.12),
    "robust-losses": Family(models.robust_losses, "cvxpy", 0.02),
    "steps": Family(models.steps, "cvxpy", 0.02),
    "budgets": Family(models.budgets, "cvxpy", 0.12),
    "model-search": Family(model_methods.searched, "cvxpy", 0.015),
    "model-big-m": Family(model_methods.with_integers, "cvxpy", 0.02),
    "rays": Family(models.rays, "cvxpy", 0.04),
    "far-apart": Family(models.far_apart, "cvxpy", 0.06),
    "outside-the-rules": Family(models.outside_the_rules, "cvxpy", 0.002),
    "group-models": Family(lenses.group_models, "cvxpy", 0.03),
    "group-regressions": Family(lenses.group_regressions, "cvxpy", 0.03),
    "spectra": Family(lenses.spectra, "cvxpy", 0.02),
    "losses": Family(regressions.losses, "cvxpy", 0.13),
    "conic-options": Family(options.through_cvxpy, "cvxpy", 0.08),
    "own-factors": Family(options.own_factors, "cvxpy", 0.04),
    "integer-options": Family(options.integer_forms, "cvxpy", 0.01),
    "uneven-columns": Family(regressions.uneven_columns, "cvxpy", 0.03),
    "near-twins": Family(robust.near_twins, "cvxpy", 0.06),
    "valleys": Family(valleys.valleys, "cvxpy", 0.03),
    "cancellations": Family(valleys.cancellations, "cvxpy", 0.015),
    "formulas": Family(regressions.formulas, "cvxpy", 0.06),
    "below-quadratics": Family(regressions.below_quadratics, "cvxpy", 0.03),
    "separable": Family(regressions.separable, "cvxpy", 0.04),
    "integer-forms": Family(regressions.integer_forms, "cvxpy", 0.02),
    "min-max": Family(robust.min_max, "cvxpy", 0.05),
    "min-min": Family(robust.min_min, "cvxpy", 0.035),
    "scholtes": Family(robust.scholtes, "cvxpy", 0.015),
    "worst-boxes": Family(uncertain.worst_boxes, "cvxpy", 0.06),
    "worst-polytopes": Family(uncertain.worst_polytopes, "cvxpy", 0.06),
    "worst-balls": Family(uncertain.worst_balls, "cvxpy", 0.04),
    "worst-convex-sets": Family(uncertain.worst_convex_sets, "cvxpy", 0.03),
    "best-boxes": Family(uncertain.best_boxes, "cvxpy", 0.05),
    "best-of-others": Family(uncertain.best_of_others, "cvxpy", 0.02),
    "case-atoms": Family(uncertain.atoms, "cvxpy", 0.06),
    "weighted-rows": Family(uncertain.weighted_rows, "cvxpy", 0.08),
}

PROVING = ("auto", "exact", "big_m", "sos1")
PROVED = ("optimal", "infeasible", "unbounded")
#: The oracle has found the optimum if it is this close to a proved one, beside the loss at zero.
MATCHED = 1e-6
#: A returned point is a witness only if it is feasible to this. It may sit at the tip of a cone,
#: where breaking a constraint by e gains as much as sqrt(e).
LAST_DIGIT = 1e-15
#: Where no proof is due, a solve gets this share of the time limit.
HASTE = 0.1


class Finding(NamedTuple):
    #: "crash", "unproved", or the kind of a false claim.
    kind: str
    key: str
    way: str
    evidence: str

    def __str__(self) -> str:
        return f"{self.kind.upper()}  --replay {self.key}  ({self.way}): {self.evidence}"


@dataclass
class Tally:
    counts: Counter = field(default_factory=Counter)
    #: False claims and crashes.
    failures: list[Finding] = field(default_factory=list)
    unproved: list[Finding] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.failures += other.failures
        self.unproved += other.unproved

    @property
    def solves(self) -> int:
        return self.counts["compiled"] + self.counts["cvxpy"] + self.counts["scip"]


def _is_refusal(error: Exception, trial: Trial, instance: Instance) -> bool:
    """Tell whether the docs allow this exception."""
    method, text = trial.way.method, str(error)
    if isinstance(error, UnsupportedError):
        return True
    if isinstance(error, cp.SolverError):
        return method in ("dca", "search", "big_m") and "no feasible point" in text.lower()
    if isinstance(error, cp.DCPError):
        return instance.must_refuse
    if isinstance(error, ValueError):
        return "continuous" in text if instance.must_refuse else "no valid M" in text
    return False


def _attempt(trial: Trial, time_limit: float) -> tuple[Answer | Exception, str]:
    """Return the outcome of a solve, and the route that it took."""
    before = cp.Variable().id
    try:
        outcome = trial.solve(time_limit)
    except Exception as error:
        outcome = error
    if trial.way.method in ("big_m", "sos1"):
        return outcome, "scip"
    # CVXPY numbers its variables and constraints in turn, so a gap shows that it was used.
    return outcome, "cvxpy" if trial.way.solver or cp.Variable().id > before + 1 else "compiled"


def _judge(instance: Instance, key: str, time_limit: float, show: bool) -> Tally:
    tally, by_oracle = Tally(), instance.ceiling
    time_limit *= 1 if instance.provable else HASTE
    attempts = [_attempt(trial, time_limit) for trial in instance.trials]
    # Each method's point is a witness against the others.
    points = [outcome.x for outcome, _ in attempts if getattr(outcome, "x", None) is not None]
    instance.offer(np.array(points), LAST_DIGIT)
    for trial, (outcome, route) in zip(instance.trials, attempts, strict=True):
        way = f"{trial.way.method}, {trial.way.solver or route}"
        if isinstance(outcome, Answer):
            status, said = outcome.status, f"{outcome.status}. {outcome.message}"
            found = list(false_claims(instance, outcome, route))
            tally.counts.update({route: 1, "false": bool(found)})
        else:
            status, said = "", f"{type(outcome).__name__}: {outcome}"
            refused = _is_refusal(outcome, trial, instance)
            found = [] if refused else [("crash", said)]
            tally.counts.update(["refused"] if refused else [route, "crashes"])
        tally.failures += [Finding(kind, key, way, evidence) for kind, evidence in found]
        if instance.provable and trial.way.method in PROVING:
            proved = status in PROVED and not found
            tally.counts.update({"provable": 1, "proved": proved})
            tally.unproved += [] if proved else [Finding("unproved", key, way, said)]
            if proved and status == "optimal":
                matched = by_oracle - outcome.objective <= MATCHED * instance.size
                tally.counts.update({"optimal": 1, "matched": int(matched)})
        if show:
            print(f"  {trial.way}\n    {outcome!r}")
            for kind, evidence in found:
                print(f"    {kind.upper()}: {evidence}")
            if found and isinstance(outcome, Exception):
                traceback.print_exception(outcome)
    return tally


def examine(family: str, seed: int, time_limit: float, show: bool = False) -> Tally:
    """Draw one seed of a family, and judge every solve. With `show`, print all of it."""
    tally, start = Tally(), time.process_time()
    rng = np.random.default_rng([crc32(family.encode()), seed])
    printing = np.printoptions(precision=17 if show else 8, linewidth=100 if show else 1000)
    with warnings.catch_warnings(action="ignore"), printing:
        for instance in FAMILIES[family].draw(rng):
            if show:
                print(*(f"\n{name} = {fact!r}" for name, fact in instance.facts.items()), sep="")
                print(f"The oracle attains {instance.ceiling!r} at {instance.best}")
            tally.add(_judge(instance, f"{family}:{seed}", time_limit, show))
    tally.counts["seconds"] = time.process_time() - start
    return tally


def run(
    family: str,
    solves: float,
    seeds: Iterable[int] | None = None,
    time_limit: float = 5.0,
    map_: Callable[..., Iterator[Tally]] = map,
) -> Tally:
    """Examine one seed after another, until the family has made that many solves on its route.

    The result does not depend on `map_`, which may spread the seeds over processes.
    """
    tally, seeds = Tally(), iter(count() if seeds is None else seeds)
    compiled = FAMILIES[family].group == "compiled"
    while batch := list(islice(seeds, 32)):
        for outcome in map_(partial(examine, family, time_limit=time_limit), batch):
            tally.add(outcome)
            made = tally.counts["compiled"] if compiled else tally.solves - tally.counts["compiled"]
            # A family that is always refused must end too.
            if max(made, tally.counts["refused"]) >= solves:
                return tally
    return tally

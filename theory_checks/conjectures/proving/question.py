"""Settle a statement at one size, for one choice of its listed arguments."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import sympy
import z3

from penalties.curves.numeric import exact
from theory_checks.conjectures.draws import Reals
from theory_checks.conjectures.proving import solver
from theory_checks.conjectures.proving.translation import Translation, UntranslatableError
from theory_checks.statements.compare import UnmetError, evaluate
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.drawn import described, with_arguments
from theory_checks.statements.symbolic.reading import Check, Point, Reading, read
from theory_checks.statements.symbolic.rounding import is_rounded, numbers_in
from theory_checks.statements.symbolic.unknowns import (
    NotSymbolicError,
    SymbolicCase,
    unknowns,
    values_at,
)

#: A counterexample should fail by this share, so that floats show it too.
CLEAR_MARGIN = 1e-3
#: Besides at 0 and at 1, a proof is tried on numbers at this many random points.
SAMPLES = 3


@dataclass(frozen=True)
class Answer:
    """What was found at one size."""

    outcome: Literal["proved", "refuted", "unknown", "vacuous"]
    reason: str = ""
    counterexample: Counterexample | None = None
    ran_out: bool = False


class Question:
    """A statement, a case of symbols, and its arguments: each a value, or `Reals`."""

    def __init__(
        self,
        statement: Callable[..., Any],
        case: SymbolicCase,
        listed: Mapping[str, Any],
        reals: Mapping[str, Reals],
        effort: int,
    ) -> None:
        self.statement, self.case, self.listed, self.effort = statement, case, listed, effort
        self.arrays = {
            name: unknowns(name, () if x.size is None else (x.size,), x.sign)
            for name, x in reals.items()
        }
        arrays = [*case.arrays.values(), *self.arrays.values()]
        self.symbols = [symbol for array in arrays for symbol in array.flat]
        self.reading, self.z3 = Reading(), Translation()

    def answer(self) -> Answer:
        """Run the statement on symbols, ask z3, and try what it says on numbers."""
        try:
            self.reading = self._read()
        except UnmetError as unmet:
            answer = Answer("vacuous", str(unmet))
        else:
            answer = self._decided()
        if answer.outcome == "proved" and not self._repeats():
            raise NotSymbolicError(
                "the statement changes from run to run, as if it drew random numbers. Make them "
                "arguments with draw= and Reals, or use `falsify`"
            )
        if answer.outcome != "refuted":
            answer = self._on_samples() or answer
        rounded = [*filter(is_rounded, numbers_in(self.listed)), *self.reading.rounded]
        if rounded and answer.outcome != "refuted":
            reason = (
                f"it computes with {float(rounded[0])!r}, which has the digits of a rounded float, "
                "and no failure was shown to survive its rounding; state it exactly, as in "
                "sympy.sqrt(2) or sympy.Rational(2, 3)"
            )
            return replace(answer, outcome="unknown", reason=reason)
        if self.reading.inexact:
            return Answer("unknown", f"{self.reading.inexact[0]} holds only to a tolerance")
        return answer

    def _read(self) -> Reading:
        arguments = {**self.listed, **{name: array[()] for name, array in self.arrays.items()}}
        return read(self.statement, self.case, arguments)

    def _repeats(self) -> bool:
        """Tell whether a second run gives the same formulas. Hashes are quick where == is not."""
        try:
            again = self._read()
        except UnmetError:
            return False
        return list(map(hash, again.formulas)) == list(map(hash, self.reading.formulas))

    def _decided(self) -> Answer:
        try:
            return self._by_z3()
        except UntranslatableError as what:
            return Answer("unknown", f"z3 decides piecewise polynomials and roots, not {what}")
        except solver.LimitError:
            return Answer("unknown", f"z3 used up effort={self.effort:,}", ran_out=True)

    def _model(self, *conditions: Any) -> Any:
        return solver.model_of(self.z3, conditions, self.effort)

    def _by_z3(self) -> Answer:
        """Look for an input that fails; then for one where something is undefined; then for any.

        An input is excused only by a hypothesis that exists there and is false.
        """
        terms = [self.z3(formula) for formula in self.reading.formulas]
        needs = [need for term in terms for need in term.needs]
        hypotheses = [self.z3(hypothesis) for hypothesis in self.reading.hypotheses]
        given = [hypothesis.value for hypothesis in hypotheses] + needs

        doubt = None
        for check in self.reading.checks:
            for condition in check.conditions:
                model = self._model(*given, z3.Not(self.z3(condition).value))
                if model is not None:
                    answer = self._refutation(check, condition, given, model)
                    if answer.outcome == "refuted":
                        return answer
                    doubt = doubt or answer
        if doubt is not None:
            return doubt

        if needs:
            not_excused = [z3.Implies(self.z3.every(h.needs), h.value) for h in hypotheses]
            model = self._model(*not_excused, z3.Not(self.z3.every(needs)))
            if model is not None:
                return Answer(
                    "unknown",
                    f"a quotient, root or logarithm may not exist at {solver.shown(self.z3, model)}"
                    "; rule that out with assume",
                )
        if hypotheses and not self._can_be_met(given):
            return self._without_inputs(given)
        return Answer("proved")

    def _can_be_met(self, given: list[Any]) -> bool:
        """Tell whether some input is known to meet the hypotheses."""
        if any(self.reading.is_met_at(point) for point in self._samples()):
            return True
        model = self._model(*given)
        if model is None or self.z3.is_complete:
            return model is not None
        point = solver.simple_point(self.z3, given, model, self.symbols, self.effort)
        return point is not None and self.reading.is_met_at(point)

    def _without_inputs(self, given: list[Any]) -> Answer:
        if self._model(*given) is None:
            return Answer("vacuous", " and ".join(dict.fromkeys(self.reading.wordings)))
        return Answer("unknown", "no input was found that meets the hypotheses")

    def _refutation(self, check: Check, condition: Any, given: list[Any], model: Any) -> Answer:
        """Make a counterexample of z3's model: clear if it can be, simple, and confirmed."""
        failing = z3.Not(self.z3(condition).value)
        least, has_sides = check.rtol, isinstance(condition, sympy.Rel)
        if least and not has_sides:
            return self._within_tolerance(model)
        wants_room = has_sides and (check.is_comparison or least or self.reading.rounded)
        margins = [max(CLEAR_MARGIN, least), least] if wants_room else [0.0]
        for margin in margins:
            conditions, found = [*given, failing], model
            if margin:
                conditions.append(self._beyond(condition, margin, check.scale))
                found = solver.model_or_none(self.z3, conditions, self.effort)
            if found is None:
                continue
            point = solver.simple_point(self.z3, conditions, found, self.symbols, self.effort)
            failure = None if point is None else self.reading.failure_at(point)
            if point is None or failure is None:
                continue
            if margin >= CLEAR_MARGIN and self._holds_on_numbers(point):
                return self._disagreement(point)
            return Answer("refuted", failure, self._counterexample(point, failure))
        if least and found is None:
            return self._within_tolerance(model)
        where = solver.shown(self.z3, model)
        if not self.z3.is_complete:
            return Answer("unknown", "of exp and log, z3 knows only that tangents bound them")
        return Answer("unknown", f"it fails at {where}, but no simple rational point was found")

    def _within_tolerance(self, model: Any) -> Answer:
        return Answer(
            "unknown",
            f"it fails at {solver.shown(self.z3, model)}, but no failure was found beyond its "
            "tolerance; write the bounds out",
        )

    def _beyond(self, comparison: Any, margin: float, scale: float) -> Any:
        """Return the condition that the sides differ by more than the tolerance `margin`."""
        left, right = (self.z3(side).value for side in comparison.args)
        gap, share = z3.Abs(left - right), self.z3.number(exact(margin))
        sizes = (z3.Abs(left), z3.Abs(right), self.z3.number(exact(scale)))
        return z3.And([gap > share * size for size in sizes])

    def _drawn(self, point: Point) -> dict[str, Any]:
        values = {name: values_at(array, point) for name, array in self.arrays.items()}
        return {**self.listed, **{name: x if x.ndim else x.item() for name, x in values.items()}}

    def _counterexample(self, point: Point, failure: str) -> Counterexample:
        case, drawn = self.case.at(point), self._drawn(point)
        return Counterexample(case, failure, self.statement, drawn, tuple(self.arrays))

    def _holds_on_numbers(self, point: Point) -> bool | None:
        """Run the statement as `falsify` would. None if it does not come to an end there."""
        statement = with_arguments(self.statement, self._drawn(point))
        try:
            with np.errstate(all="raise"):
                return all(evaluate(statement, self.case.at(point)))
        except Exception:  # a hypothesis is not met, or the statement needs symbols
            return None

    def _samples(self) -> Iterator[Point]:
        """Yield points full of zeros and ties, which is where a hidden branch would turn."""
        rng, size = np.random.default_rng(0), len(self.symbols)
        for values in (np.zeros(size), np.ones(size), *rng.integers(-2, 3, (SAMPLES, size))):
            point = {}
            for symbol, value in zip(self.symbols, map(int, values), strict=True):
                value = abs(value) if symbol.is_nonnegative else value
                point[symbol] = sympy.Integer(value or int(bool(symbol.is_positive)))
            yield point

    def _on_samples(self) -> Answer | None:
        """Return what follows if the statement fails on numbers: a second route, without z3."""
        for point in self._samples():
            if self._holds_on_numbers(point) is False:
                failure = self.reading.failure_at(point)
                if failure is None:
                    return self._disagreement(point)
                return Answer("refuted", failure, self._counterexample(point, failure))
        return None

    def _disagreement(self, point: Point) -> Answer:
        where = described(self.case.at(point), self._drawn(point))
        return Answer(
            "unknown",
            f"it does one thing on symbols and another on the numbers {where}. If it compares "
            "floats with == or <=, use equal and at_most; if it branches, use falsify",
        )

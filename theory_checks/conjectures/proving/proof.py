"""Prove a statement size by size, and say which sizes those were."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

from penalties.validation import count
from theory_checks.conjectures.draws import Draw, Reals, checked_draw, is_list, sources_for
from theory_checks.conjectures.errors import VacuousError
from theory_checks.conjectures.proving.question import Answer, Question
from theory_checks.conjectures.proving.sizes import Size, scope
from theory_checks.printing import printable
from theory_checks.statements.compare import UnmetError
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.drawn import shown
from theory_checks.statements.symbolic import guard
from theory_checks.statements.symbolic.unknowns import NotSymbolicError, SymbolicCase

#: Units of z3's resource count for one question; it does a few million a second.
EFFORT = 20_000_000
#: Once z3 has run out at this many sizes, larger ones are not tried.
MOST_LIMITS = 2
#: Of the answers for several values of a listed argument, the first in this order stands for all.
_PRECEDENCE = ("unknown", "proved", "vacuous")


@printable
@dataclass(frozen=True, repr=False)
class Proof:
    """What `prove` found.

    Attributes
    ----------
    outcome : {"proved", "refuted", "unknown"}
        "proved" if the statement was proved at each size at which its hypotheses can be met.
    sizes : tuple of (n, p, k)
        Where it was proved, whatever the outcome. None stands for every value.
    vacuous : tuple of (n, p, k)
        Where no input meets the hypotheses. These are not among `sizes`.
    counterexample : Counterexample or None
        If it is refuted: a case, confirmed in exact arithmetic.
    reason : str
        If it is unknown: why, and at which size.
    listed : tuple of str
        The arguments that took the values of a list. The proof covers only those values.
    """

    outcome: Literal["proved", "refuted", "unknown"]
    sizes: tuple[Size, ...]
    vacuous: tuple[Size, ...] = ()
    counterexample: Counterexample | None = None
    reason: str = ""
    listed: tuple[str, ...] = ()

    @property
    def scope(self) -> str:
        """The `sizes` in words, such as "p ≤ 4". An n or a k that is not mentioned is any."""
        values = f" (listed {', '.join(self.listed)})" if self.listed and self.sizes else ""
        return scope(self.sizes) + values

    def __bool__(self) -> bool:
        """Only a proof is true, so that ``assert prove(...)`` means what it seems to."""
        return self.outcome == "proved"

    def __repr__(self) -> str:
        if self.outcome == "refuted":
            return f"Refuted. {self.counterexample!r}"
        lines = [f"Unknown: {self.reason}."] if self.outcome == "unknown" else []
        if self.sizes:
            lines.append(f"Proved for {self.scope}.")
        if self.vacuous:
            lines.append(f"No input meets the hypotheses for {scope(self.vacuous)}.")
        return "\n".join(lines)


def prove(
    statement: Callable[..., Any],
    max_p: int = 4,
    *,
    max_n: int = 2,
    draw: Draw | None = None,
    effort: int = EFFORT,
) -> Proof:
    """Prove or refute a statement for all real inputs, size by size.

    The statement runs with symbols for b, X, y, lam >= 0 and eta >= 0, for each p and each k from
    0 to p, and z3 decides the formulas that result. Comparisons are exact. A float is read as the
    simple fraction, or else the short decimal, that rounds to it. With any other float, such as
    ``np.sqrt(2)``, a statement is refuted if it fails clearly, and is never proved. With one
    that was rounded to single precision or less, it is neither.

    Parameters
    ----------
    statement : callable
        As for `falsify`, but it must not branch on the numbers of the case, or call a solver.
    max_p : int
        The most columns. What is quadratic seldom gets beyond 2.
    max_n : int
        The most rows. A statement that looks at none of X, y and n is proved for every n.
    draw : dict, optional
        As for `falsify`. `Reals` become symbols, and every value of a list is tried.
    effort : int
        The limit for each question to z3, in its own count of steps. No clock is involved, so
        the outcome does not depend on the speed of the machine.

    Returns
    -------
    Proof
        With `outcome`, `sizes` and `counterexample`. It is true only if it is "proved".

    Raises
    ------
    VacuousError
        If at no size any input meets the hypotheses.
    TypeError
        If the statement cannot run on symbols.

    Examples
    --------
    >>> from penalties import L1, TopK, TrimmedLasso
    >>> from theory_checks import at_most, equal
    >>> prove(lambda case: equal(TrimmedLasso(case.k)(case.b), L1()(case.b) - TopK(case.k)(case.b)))
    Proved for p ≤ 4.
    >>> prove(lambda case: at_most(L1()(case.b), TopK(1)(case.b)))
    Refuted. Counterexample: X = [0 0], y = (0), b = (1, 1), k = 0, lam = 1
      2 > 1
    """
    if not callable(statement):
        raise TypeError(f"the statement must be a function of a case, got {statement!r}")
    max_p, max_n = count("max_p", max_p, 1), count("max_n", max_n, 1)
    statement, draw = _unwrapped(statement, checked_draw(draw))
    prover = _Prover(statement, draw, count("effort", effort, 1))

    answers: dict[Size, Answer] = {}
    with guard.wrappers:
        for size, answer in prover.answers(max_n, max_p):
            answers[size] = answer
            limits = sum(earlier.ran_out for earlier in answers.values())
            if answer.outcome == "refuted" or limits == MOST_LIMITS:
                break
    return _summed_up(answers, tuple(prover.listed))


def _summed_up(answers: dict[Size, Answer], listed: tuple[str, ...]) -> Proof:
    """Return the outcome over all sizes: a refutation before a doubt, and that before a proof."""

    def sizes(outcome: str) -> tuple[Size, ...]:
        return tuple(size for size, answer in answers.items() if answer.outcome == outcome)

    proof = Proof("proved", sizes("proved"), sizes("vacuous"), listed=listed)
    if refuted := sizes("refuted"):
        return replace(proof, outcome="refuted", counterexample=answers[refuted[0]].counterexample)
    if unknown := sizes("unknown"):
        reason = f"at {unknown[0]}, {answers[unknown[0]].reason}"
        return replace(proof, outcome="unknown", reason=reason)
    if not proof.sizes:
        unmet = "; ".join(dict.fromkeys(answer.reason for answer in answers.values()))
        raise VacuousError(f"no input meets the hypotheses for {scope(proof.vacuous)} ({unmet})")
    return proof


def _unwrapped(statement: Any, draw: Draw) -> tuple[Callable[..., Any], Draw]:
    """Return the function and the draws of a claim, which itself would only sample them."""
    if not hasattr(statement, "statement"):
        return statement, draw

    def prepared(case: Any, **arguments: Any) -> Any:
        seen = statement.prepare(case) if statement.prepare else case
        return statement.statement(seen, **arguments)

    return prepared, {**statement.draw, **draw}


class _Prover:
    """Puts the question at each size, and for each choice of the listed arguments."""

    def __init__(self, statement: Callable[..., Any], draw: Draw, effort: int) -> None:
        self.statement, self.draw, self.effort = statement, draw, effort
        self.listed: dict[str, None] = {}

    def answers(self, max_n: int, max_p: int) -> Iterator[tuple[Size, Answer]]:
        """Yield the answers from small to large. One run covers all values of what it ignores."""
        covered: list[Size] = []
        for p in range(1, max_p + 1):
            for k, n in product(range(p + 1), range(1, max_n + 1)):
                here = Size(n, p, k)
                if any(_covers(size, here) for size in covered):
                    continue
                case = SymbolicCase(n, p, k)
                answer = self._at(case)
                asked = (x if name in case.asked else None for name, x in here._asdict().items())
                covered.append(Size(*asked))
                yield covered[-1], answer

    def _at(self, case: SymbolicCase) -> Answer:
        """Return a refutation if there is one, else a doubt, else a proof."""
        try:
            sources = _sources(self.draw, case)
        except UnmetError as unmet:
            return Answer("vacuous", str(unmet))
        reals = {name: source for name, source in sources.items() if isinstance(source, Reals)}
        lists = {name: source for name, source in sources.items() if name not in reals}
        self.listed |= dict.fromkeys(lists)
        answers = []
        for values in product(*lists.values()):
            listed = dict(zip(lists, values, strict=True))
            answer = Question(self.statement, case, listed, reals, self.effort).answer()
            if answer.outcome == "unknown" and listed:
                answer = replace(answer, reason=f"{', '.join(shown(listed))}, {answer.reason}")
            if answer.outcome == "refuted" or answer.ran_out:
                return answer
            answers.append(answer)
        return min(answers, key=lambda answer: _PRECEDENCE.index(answer.outcome))


def _covers(general: Size, special: Size) -> bool:
    return all(a is None or a == b for a, b in zip(general, special, strict=True))


def _sources(draw: Draw, case: SymbolicCase) -> dict[str, Any]:
    """Return the list or the `Reals` of each argument, which may depend on the sizes alone."""
    sources = sources_for(draw, case.sizes_only())
    for name, source in sources.items():
        if not (isinstance(source, Reals) or is_list(source)):
            raise NotSymbolicError(
                f"draw[{name!r}] is a Hypothesis strategy, which only `falsify` can use; for "
                "`prove`, give a list or Reals"
            )
    return sources

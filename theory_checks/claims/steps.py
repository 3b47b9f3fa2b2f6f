"""The steps of a claim that are proved, and how they enter its result."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from theory_checks.claims.trial import wording
from theory_checks.conjectures.draws import Draw
from theory_checks.conjectures.proving.proof import EFFORT, Proof, prove
from theory_checks.printing import printable
from theory_checks.reports.result import Result, Verdict


@printable
@dataclass(frozen=True)
class Step:
    """A statement that `verify` proves along with a claim: pass it as the claim's `proof`.

    Parameters
    ----------
    statement : callable
        As for `prove`. Its docstring words it in reports.
    name : str
        A few words for the table of verdicts. By default, the function's name.
    max_p, max_n, draw, effort
        As for `prove`.
    """

    statement: Callable[..., Any]
    name: str = ""
    _: KW_ONLY
    max_p: int = 4
    max_n: int = 2
    draw: Draw | None = None
    effort: int = EFFORT

    @property
    def title(self) -> str:
        """The name, or else the function's."""
        own = getattr(self.statement, "__name__", "").replace("_", " ").strip()
        return self.name or ("a step" if own in ("", "<lambda>") else own)

    @property
    def wording(self) -> str:
        """The docstring of the function, or of the claim's; or else the title."""
        return wording(getattr(self.statement, "statement", self.statement)) or self.title

    def prove(self) -> Proof:
        """Run `prove`."""
        return prove(
            self.statement, self.max_p, max_n=self.max_n, draw=self.draw, effort=self.effort
        )


def as_steps(proof: Any, claim: Any) -> tuple[Step, ...]:
    """Return what a claim's `proof` stands for. True is the claim, with its `prepare` and draws."""
    if proof is None or proof is False:
        return ()
    if proof is True:
        return (Step(claim, "the statement", max_p=min(Step.max_p, claim.max_p or Step.max_p)),)
    if isinstance(proof, Step):
        return (proof,)
    if callable(proof):
        return (Step(proof),)
    if isinstance(proof, list | tuple):
        return tuple(step for item in proof for step in as_steps(item, claim))
    raise TypeError(f"proof must be True, a function, a Step or a list of them; got {proof!r}")


def with_proofs(result: Result, steps: Sequence[Step]) -> Result:
    """Prove each step, and add to the result what came of it.

    A step that is refuted refutes the claim, and one that cannot run makes it inconclusive. One
    that z3 leaves open gives a note, and only the sizes that were proved are shown.
    """
    cells, texts, notes = [], [], []
    for step in steps:
        try:
            proof = step.prove()
        except Exception as error:
            notes.append(f"{step.title}: no proof: {type(error).__name__}: {error}")
            result = replace(result, verdict=Verdict.INCONCLUSIVE) if result.ok else result
            continue
        if proof.outcome == "refuted":
            notes.append(f"{step.title}: refuted in exact arithmetic")
            if result.verdict != Verdict.REFUTED:
                result = replace(
                    result, verdict=Verdict.REFUTED, counterexample=proof.counterexample
                )
            continue
        if proof.outcome == "unknown":
            notes.append(f"{step.title}: left open {proof.reason}")
        if proof.sizes:
            cells.append(f"{step.title}: {proof.scope}")
            texts.append(f"For {proof.scope}: {step.wording}")
    return replace(
        result, proved="; ".join(cells), proof=" ".join(texts), notes=(*notes, *result.notes)
    )

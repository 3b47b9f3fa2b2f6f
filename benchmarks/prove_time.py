"""What the proofs of the paper's steps add to ``trimmed-lasso verify``."""

from common import timed, verdict

from theory_checks.paper.proofs import STEPS

total, outcomes = 0.0, set()
for id, steps in STEPS.items():
    for step in steps:
        proof, seconds = timed(step.prove)
        total += seconds
        outcomes.add(proof.outcome)
        print(f"{seconds:5.2f} s  {id}, {step.title}: {proof.outcome} for {proof.scope}")
figure = f"{total:.1f} s for {len(STEPS)} claims"
verdict("all proved in 20 s of CPU time", figure, outcomes == {"proved"} and total <= 20)

"""Replace the penalty by its convex envelope on a box (Lemma 5.3), and solve that problem."""

from problems.certificate.box import proven_box
from problems.certificate.checkpoint import Checkpoint, Step, Steps
from problems.methods import convex
from problems.methods.task import RegressionTask, Task


def require(task: Task) -> None:
    """Raise `UnsupportedError` unless the envelope is known."""
    task = task.as_regression()
    task.penalty.envelope().terms(task.data.p)


def run(task: Task, bound: float = 1.0) -> Steps:
    """Minimise with the envelope on [-bound, bound]^p."""
    task = task.as_regression()
    data, envelope = task.data, task.penalty.envelope(bound)
    relaxed = RegressionTask(
        data, task.loss, envelope, envelope.terms(data.p), task.request, task.bounds
    )
    checkpoint = Checkpoint(relaxed.original)
    for step in convex.run(relaxed):
        checkpoint.add(step)
    point = task.backend.at(checkpoint.best.x if checkpoint.best else task.first)
    ceiling = min(point.objective, task.original.value(task.origin))
    if (proven_box(data, task.loss, task.terms, ceiling, task.bounds) <= bound).all():
        yield Step(point, checkpoint.verdict().bound, unproved="the envelope is only a relaxation")
    else:
        yield Step(point, message="the box is not proved to hold an optimum, so it gives no bound")
    return point

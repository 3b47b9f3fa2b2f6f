"""The SOS-1 form of Section 5.2 on SCIP, which needs no M."""

from problems.certificate.checkpoint import Steps
from problems.methods import big_m
from problems.methods.task import Task

require = big_m.selection


def run(task: Task) -> Steps:
    """Solve as for big-M, with a special ordered set in the place of each pair of limits."""
    return big_m.with_integers(task.as_regression(), lambda box: None)

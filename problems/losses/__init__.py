"""The losses. Each is an object, and the rest of the package asks it and never tests its name."""

from problems.losses.base import Counterpart, Loss, RowLoss
from problems.losses.convex import ConvexLoss
from problems.losses.least_squares import DANTZIG, NORM, SQUARED
from problems.losses.likelihoods import Logistic, Poisson
from problems.losses.residuals import Absolute, Huber, Quantile

__all__ = [
    "NORM",
    "SQUARED",
    "ConvexLoss",
    "Counterpart",
    "Huber",
    "Loss",
    "Quantile",
    "RowLoss",
    "as_loss",
]

NAMED: dict[str, Loss] = {
    loss.name: loss for loss in (SQUARED, NORM, DANTZIG, Logistic(), Absolute(), Poisson())
}


def as_loss(given: str | Loss) -> Loss:
    """Return the loss that a user's argument stands for."""
    if isinstance(given, Loss):
        return given
    if not isinstance(given, str) or given not in NAMED:
        raise ValueError(
            f"loss must be one of {', '.join(map(repr, NAMED))}, or Huber(delta), Quantile(tau) "
            f"or ConvexLoss(function), got {given!r}"
        )
    return NAMED[given]

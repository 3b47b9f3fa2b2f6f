"""A flaw is a sound pair with a wrong prox, and one input that shows it without the audit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from penalties import DifferenceOfConvex

KINDS = ("ties", "zero", "scale", "step", "size", "sign")


class Flaw(NamedTuple):
    kind: str
    sound: DifferenceOfConvex
    prox: Callable
    v: np.ndarray
    step: float

    @property
    def name(self) -> str:
        return self.prox.__name__.replace("_", " ")

    @property
    def penalty(self) -> DifferenceOfConvex:
        return DifferenceOfConvex(self.sound.f1, self.sound.f2, prox=self.prox, name=self.name)

    def is_real(self) -> bool:
        """Tell whether at its own input it fails, or costs more than the sound prox."""
        try:
            with np.errstate(all="ignore"):
                answers = [
                    penalty.prox(self.v, self.step) for penalty in (self.penalty, self.sound)
                ]
        except ValueError:
            return True
        wrong, right = (self.step * self.sound(b) + np.sum((b - self.v) ** 2) / 2 for b in answers)
        return wrong - right > 1e-6 * abs(right)


class Batch(list[Flaw]):
    def flaw(self, kind, sound, v, step):
        """Add the decorated prox, which is wrong for this penalty at v and this step."""
        return lambda prox: self.append(Flaw(kind, sound, prox, np.array(v, dtype=float), step))

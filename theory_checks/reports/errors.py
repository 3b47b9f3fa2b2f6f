"""The distinct errors behind a run's corrections."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from theory_checks.printing import printable
from theory_checks.reports.result import Result


@printable
@dataclass(frozen=True)
class DistinctError:
    """One error of a source, which may show in several of its statements.

    Attributes
    ----------
    title, flaw : str
    weight : float
    claims : tuple of Result
        Each with only those of its corrections that belong to this error.
    """

    title: str
    flaw: str
    weight: float
    claims: tuple[Result, ...]

    @property
    def where(self) -> str:
        """The places in the source."""
        return "; ".join(dict.fromkeys(result.where or result.id for result in self.claims))


def distinct_errors(results: Iterable[Result]) -> tuple[DistinctError, ...]:
    """Group the corrections by their error, the weightiest first."""
    showing: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        for title in dict.fromkeys(correction.error for correction in result.corrections):
            own = tuple(found for found in result.corrections if found.error == title)
            showing[title].append(replace(result, corrections=own))
    errors = []
    for title, claims in showing.items():
        corrections = [found for result in claims for found in result.corrections]
        weightiest = max(corrections, key=lambda correction: correction.weight)
        errors.append(DistinctError(title, weightiest.flaw, weightiest.weight, tuple(claims)))
    return tuple(sorted(errors, key=lambda error: -error.weight))

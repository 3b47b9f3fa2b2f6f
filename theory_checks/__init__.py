"""Check the paper's claims, audit a penalty, or look for a counterexample to a conjecture."""

from theory_checks.auditing.audit import audit
from theory_checks.claims.claim import claim
from theory_checks.claims.erratum import Erratum
from theory_checks.claims.steps import Step
from theory_checks.conjectures.draws import Reals
from theory_checks.conjectures.errors import ConjectureError, VacuousError
from theory_checks.conjectures.falsification import falsify
from theory_checks.conjectures.families import orthogonal_design, papers_family, unit_columns
from theory_checks.conjectures.proving.proof import prove
from theory_checks.oracles.clipped import ClippedRange, clipped_lasso_range
from theory_checks.oracles.rational import ExactRegression
from theory_checks.reports.report import Report
from theory_checks.statements.case import Case
from theory_checks.statements.compare import assume, at_most, equal
from theory_checks.statements.counterexample import Counterexample
from theory_checks.statements.observations import meets
from theory_checks.verification import verify

__all__ = [
    "Case",
    "ClippedRange",
    "ConjectureError",
    "Counterexample",
    "Erratum",
    "ExactRegression",
    "Reals",
    "Report",
    "Step",
    "VacuousError",
    "assume",
    "at_most",
    "audit",
    "claim",
    "clipped_lasso_range",
    "equal",
    "falsify",
    "meets",
    "orthogonal_design",
    "papers_family",
    "prove",
    "unit_columns",
    "verify",
]

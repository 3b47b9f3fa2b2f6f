"""Where errors are planted: the paper's statements, and the library's copies of its formulas."""

import gc
import importlib
import pkgutil
from fnmatch import fnmatch
from functools import cache
from types import FunctionType

from benchmarks.planted.mutations import Mutant, mutants_of, replaced
from theory_checks.paper import CLAIMS, noise

PACKAGES = ("penalties", "problems", "theory_checks")
#: A comparison with one of these guards against rounding or against cost, and states nothing.
LIMITS = {"FEW_COLUMNS", "SCIP_COLUMNS", "SOLVED_COLUMNS", *filter(str.isupper, vars(noise))}

#: Each is "module:function", with wildcards, so that a file may move.
FORMULAS = """
    penalties.*:L0.__init__  penalties.*:Ridge.__init__  penalties.*:*.textbook
    penalties.*:ClippedLasso.__init__  penalties.*:MCP.__init__  penalties.*:SCAD.__init__
    penalties.*:Lq.__init__  penalties.*:Log.__init__  penalties.*:*.counterpart
    penalties.*:Separable.infimal_convolution  penalties.*:*._weights  penalties.*:*._largest
    penalties.*:sorted_prox  penalties.*:slope_expression  penalties.*:SortedTerm.split
    penalties.*:SortedTerm.value  penalties.*:SortedTerm.gradient  penalties.*:SortedTerm.prox
    penalties.*:CurveTerm.value  penalties.*:Envelope._expand
    penalties.*:ExcessTerm.value  penalties.*:ExcessTerm.dc

    problems.*:penalised_loss  problems.*:_smallest  problems.*:SplitForm._finish
    problems.*:_HalfSquare._lift  problems.*:PenalisedScholtes._lift  problems.*:MinMinMax._finish
    problems.*:RobustProblem._value_at  problems.*:slack  problems.*:MinMin._model
    problems.*:InducedProblem._along_the_residual  problems.*:InducedProblem.worst*
    problems.*:InducedProblem.best*  problems.*:Seminorm.negated
    problems.*:*Columns.penalty  problems.*:FrobeniusBall.penalty  problems.*:*Columns._holds
    problems.*:column_norms  problems.*:_by_sign_patterns
    problems.*:_formulate

    theory_checks.*:ClippedRange.of  theory_checks.*:ClippedRange.__contains__
    theory_checks.*:clipped_lasso_range
""".split()  # noqa: SIM905
#: Of ADMM, only Steps 2, 3 and 4 are the paper's.
ADMM, ADMM_STEPS = "problems.*:admm", "near gamma q"

#: Errors that must be caught: the function, a piece of its text, and the wrong piece.
NAMED = {
    "exists is always true": (
        "*:ClippedRange.of",
        "upper > rounding and lower <= upper + rounding",
        "True",
    ),
    "U > 0 is not tested": ("*:ClippedRange.of", "upper > rounding and lower", "lower"),
    "the ends are compared strictly": (
        "*:ClippedRange.of",
        "lower <= upper + rounding",
        "lower < upper",
    ),
    "L is taken from the next z alone": (
        "*:ClippedRange.of",
        "range(e + 1, z.size)",
        "range(e + 1, min(e + 2, z.size))",
    ),
    "abs for the positive part in the sorted prox": (
        "penalties.*:sorted_prox",
        "np.maximum(shrunk, 0.0)",
        "np.abs(shrunk)",
    ),
    "the sign of q in ADMM": (ADMM, "b + q / sigma, 1", "b - q / sigma, 1"),
    "p - k - 1 in the integer model": ("problems.*:_formulate", "- form.k", "- form.k - 1"),
    "log(gamma + 2) in Log": ("penalties.*:Log.__init__", "log(gamma + 1)", "log(gamma + 2)"),
    "no root of m in Proposition B.1": ("*:proposition_b_1", "delta * np.sqrt(m)", "delta"),
}


@cache
def _functions() -> dict[str, FunctionType]:
    """Return every function and method of the project, under whatever decorators."""
    for module in pkgutil.walk_packages(importlib.import_module("problems").__path__, "problems."):
        if "kernels" not in module.name:  # compiled code cannot be changed this way
            importlib.import_module(module.name)
    found = (item for item in gc.get_objects() if type(item) is FunctionType)
    return {
        f"{function.__module__}:{function.__qualname__}": function
        for function in found
        if str(function.__module__).startswith(PACKAGES)
        and function.__code__.co_qualname == function.__qualname__
        and "<" not in function.__qualname__
        and "<" not in function.__code__.co_filename  # a copy that was pickled for a worker
    }


def find(pattern: str) -> list[FunctionType]:
    names = sorted(name for name in _functions() if fnmatch(name, pattern))
    if not names:
        raise LookupError(f"no function matches {pattern}")
    return [_functions()[name] for name in names]


def in_statements() -> list[Mutant]:
    """Return the mutants of the claims and their helpers.

    The statements as printed are left out: they are false already.
    """
    modules = {claim.statement.__module__ for claim in CLAIMS.values()}
    modules.add("theory_checks.paper.perturbations")
    functions = (function for module in sorted(modules) for function in find(f"{module}:*"))
    others = ("*_as_printed", "_meet*", "_convention", "_degenerate", "_own_solution")
    stating = (f for f in functions if not any(fnmatch(f.__name__, other) for other in others))
    return [mutant for function in stating for mutant in mutants_of(function, LIMITS)]


def in_library() -> list[Mutant]:
    functions = dict.fromkeys(function for pattern in FORMULAS for function in find(pattern))
    mutants = [mutant for function in functions for mutant in mutants_of(function, set())]
    (admm,) = find(ADMM)
    return [*mutants, *mutants_of(admm, set(), ADMM_STEPS)]


def named(name: str) -> Mutant:
    pattern, right, wrong = NAMED[name]
    (function,) = find(pattern)
    return replaced(function, right, wrong)

"""Call Clarabel and SCS on conic data, and any other solver through CVXPY."""

import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers import clarabel_conif, scs_conif

from penalties.validation import Vector
from problems.backends import other_solvers
from problems.backends.clock import Clock
from problems.backends.glance import Glance
from problems.certificate.conic_form import ConicForm, all_finite


class Recipe(NamedTuple):
    """One way to call a solver."""

    solver: str
    settings: dict[str, Any]


def _clarabel(tolerance: float, **more: Any) -> Recipe:
    names = "tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_abs", "tol_infeas_rel"
    return Recipe("CLARABEL", dict.fromkeys(names, tolerance) | more)


def _scs(tolerance: float, iterations: int, **more: Any) -> Recipe:
    names = "eps_abs", "eps_rel", "eps_infeas"
    return Recipe("SCS", dict.fromkeys(names, tolerance) | {"max_iters": iterations} | more)


#: The solvers whose duals are read, so that they give bounds, with what to try in turn.
RECIPES = {
    "CLARABEL": [
        _clarabel(1e-12),
        _clarabel(1e-12, equilibrate_enable=False, static_regularization_constant=1e-11),
        _clarabel(1e-10, max_step_fraction=0.8),
    ],
    "SCS": [
        _scs(1e-11, 3000),
        _scs(1e-11, 10_000, acceleration_lookback=0, scale=1.0),
        _clarabel(1e-12),
        _scs(1e-11, 50_000, normalize=False),
    ],
}
#: Stands for `Glance`, which has settings of its own.
GLANCE = Recipe("CLARABEL", {})
#: Above this order of a semidefinite cone, Clarabel takes seconds for each subproblem.
LARGE_ORDER = 30
#: Each call gets at least this many seconds, so that a small problem has a point at any limit.
LEAST_SECONDS = 0.2


def solver_name(solver: str | None, *, certified: bool = True) -> str:
    """Return CVXPY's name for a solver; Clarabel is the default."""
    name = "CLARABEL" if solver is None else str(solver).upper()
    if name in RECIPES:
        return name
    if certified:
        raise ValueError(
            f"solver must be one of {', '.join(RECIPES)}, whose dual solutions give the lower "
            f"bounds; got {solver!r}"
        )
    if name not in (installed := cp.installed_solvers()):
        raise ValueError(f"solver must be one of {', '.join(installed)}; got {solver!r}")
    return name


class Raw(NamedTuple):
    """What a solver says. Nothing in it has been checked."""

    claim: Literal["solution", "infeasible", "unbounded"]
    x: Vector
    z: Vector

    @property
    def is_solution(self) -> bool:
        """Whether it claims to be one, and holds numbers."""
        return self.claim == "solution" and all_finite(self.x, self.z)


@dataclass
class Solver:
    """A solver as the caller wants it run, and a tally of the work that it has done."""

    name: str
    clock: Clock
    #: The caller's own settings, which override ours.
    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    #: False if `name` is only the default.
    named: bool = True
    seconds: float = 0.0
    iterations: int = 0
    _glance: Glance = field(default_factory=Glance)

    @property
    def certified(self) -> bool:
        """Whether its duals are read."""
        return self.name in RECIPES

    @property
    def allowance(self) -> float:
        """The seconds that the next call may take."""
        return max(self.clock.remaining(), LEAST_SECONDS)

    def run(self, form: ConicForm, recipe: Recipe) -> Raw:
        """Solve conic data with Clarabel or SCS."""
        started = time.perf_counter()
        settings = {**recipe.settings, **(self.options if recipe.solver == self.name else {})}
        if recipe.solver == "SCS":
            raw = self._run_scs(form, settings)
        else:
            raw = self._run_clarabel(form, settings, glance=recipe is GLANCE)
        self.seconds += time.perf_counter() - started
        return raw

    def choose_for(self, form: ConicForm) -> None:
        """Unless the caller chose, take SCS where Clarabel would factorise a huge dense block."""
        if not (self.named or self.options) and max(form.cones.dims.psd, default=0) > LARGE_ORDER:
            self.name = "SCS"

    def can_glance(self, form: ConicForm) -> bool:
        """Tell whether `GLANCE` applies."""
        return self.name == "CLARABEL" and not (self.options or self.verbose or form.cones.dims.psd)

    def _run_clarabel(self, form: ConicForm, settings: dict[str, Any], glance: bool) -> Raw:
        order, settings["time_limit"] = form.cones.upper_order, self.allowance
        try:
            if glance:
                found = self._glance.solve(form, settings["time_limit"])
            else:
                parsed = clarabel_conif.CLARABEL.parse_solver_opts(self.verbose, settings)
                P, A = form.P.upper().compressed(), form.A.compressed()
                A = A[order].sorted_indices() if form.cones.dims.psd else A
                cones = clarabel_conif.dims_to_solver_cones(form.cones.dims)
                found = clarabel.DefaultSolver(P, form.c, A, form.b[order], cones, parsed).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            self._glance = Glance()
            return nothing(form)
        self.iterations += found.iterations
        status, x, z = str(found.status), np.array(found.x), np.empty(order.size)
        z[order] = found.z
        if "PrimalInfeasible" in status:
            return Raw("infeasible", x, z)
        return Raw("unbounded" if "DualInfeasible" in status else "solution", x, z)

    def _run_scs(self, form: ConicForm, settings: dict[str, Any]) -> Raw:
        scs_conif.SCS.parse_solver_options(settings)
        settings.setdefault("linear_solver", "qdldl")
        if self.allowance < np.inf:
            own = settings.get("time_limit_secs") or np.inf
            settings["time_limit_secs"] = min(self.allowance, own)
        data = {"A": form.A.compressed(), "b": form.b, "c": form.c}
        if form.P.value.size:
            data["P"] = form.P.upper().compressed()
        cones = scs_conif.dims_to_solver_dict(form.cones.dims)
        with _interrupt_held():
            workspace = scs.SCS(data, cones, verbose=self.verbose, **settings)
        found = workspace.solve(warm_start=False)
        status = found["info"]["status_val"]
        self.iterations += max(found["info"]["iter"], 0)
        if status == scs.SIGINT:
            raise KeyboardInterrupt
        if status in (scs.INFEASIBLE, scs.INFEASIBLE_INACCURATE):
            return Raw("infeasible", found["x"], found["y"])
        unbounded = status in (scs.UNBOUNDED, scs.UNBOUNDED_INACCURATE)
        return Raw("unbounded" if unbounded else "solution", found["x"], found["y"])

    def run_through_cvxpy(
        self, problem: cp.Problem, defaults: Mapping[str, Any]
    ) -> other_solvers.Ending:
        """Solve with any solver that CVXPY has."""
        options = other_solvers.merged_options(self.name, self.options, defaults, self.allowance)
        started = time.perf_counter()
        ending = other_solvers.solve(problem, self.name, options, self.verbose)
        self.seconds += time.perf_counter() - started
        self.iterations += ending.iterations
        return ending


def nothing(form: ConicForm) -> Raw:
    """Return the answer of a call that failed."""
    return Raw("solution", np.full(form.c.size, np.nan), np.full(form.b.size, np.nan))


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """Keep Ctrl-C waiting. While SCS sets up it catches the signal, and then forgets it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

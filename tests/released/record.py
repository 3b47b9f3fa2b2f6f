"""Record what a release offers and writes: ``python record.py FOLDER``, with it on the path."""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import sympy

MODULES = ["penalties", "penalties.plots", "problems", "problems.datasets", "problems.estimators"]
MODULES += ["problems.plots", "theory_checks"]
#: The members that the API reference lists. A class is pinned on those that it has.
MEMBERS = """
    prox dc majorant envelope is_convex latex plot rho derivative trimmed counterpart
    infimal_convolution expression textbook mu gamma solve objective X y to_cvxpy with_penalty
    support contains worst best penalty n p exact points ok save load save_html replay value
    minimisers exists of fit predict weighted grouped spectral loss intercept bounds outliers
    errors save_latex predict_proba predict_log_proba decision_function score
""".split()  # noqa: SIM905
POINT = [3.0, -0.2, 1.0]


def parameters(function):
    """Return name, kind and default of each parameter; nothing for what has no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def interface():
    """Return the parameters of every public name, by its dotted path."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}:{name}"
            own = inspect.isfunction(thing) or (inspect.isclass(thing) and name != "Status")
            found[path] = parameters(thing) if own else []
            for member in MEMBERS if inspect.isclass(thing) else []:
                if hasattr(thing, member):
                    found[f"{path}.{member}"] = parameters(getattr(thing, member))
    return found


def data():
    X = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 1], [2, 1, 0], [1, 3, 1]])
    return X, np.array([3.0, -2, 1, 5, 4, -3])


def objects():
    """Return penalties, solutions and fitted estimators, each with the numbers that it gives."""
    import penalties as P
    import problems
    from problems import estimators as E

    geman = P.Separable(lambda t, a: t / (t + a), a=2)
    penalties = [
        *(P.L0(), P.L1(), P.Ridge(), P.TopK(2), P.TrimmedLasso(1), P.TrimmedRidge(1)),
        *(P.MCP(1, 2), P.SCAD(1, 2), P.ClippedLasso(1, 2), P.Lq(1, 2), P.Log.textbook(1, 3)),
        *(P.Slope([3, 2, 1]), P.SortedL1([0, 2, 1]), geman, geman.trimmed(1)),
        P.Separable(lambda t: 1 - sympy.exp(-t)),
        P.TrimmedLasso(1).envelope(2),
        P.DifferenceOfConvex(cp.norm1, cp.norm2, name="l1 - l2"),
        P.MCP(1, 2).weighted([0, 1, 2]),
        P.TrimmedLasso(1).grouped([0, 0, 1]),
        P.L1().spectral((3, 1)),
        0.5 * P.TrimmedLasso(1) + P.L1() / 3,
    ]
    X, y = data()
    solutions = [
        problems.Regression(X, y, penalties[-1]).solve(),
        problems.Regression(X, y, P.MCP(1, 2)).solve("dca"),
        problems.MinMax(X, y, problems.BoundedColumns(0.3)).solve(),
        problems.SplitForm(X, y, 1, 0.5).solve(),
        problems.LeastTrimmedSquares(X, y, 1, intercept=True).solve(),
        problems.FactorAnalysis(X.T @ X, 1).solve(),
    ]
    estimators = [
        E.PenalisedRegressor(geman, alpha=0.1).fit(X, y),
        E.TrimmedLassoRegressor(k=1, alpha=0.2).fit(X, y),
        E.TrimmedLassoCV(ks=[1, 2], alphas=2, cv=2).fit(X, y),
        E.TrimmedLassoRegressor(k=1, ridge=0.1, penalty_factors=[0, 1, 2], positive=True).fit(X, y),
        E.TrimmedLassoClassifier(k=1, ridge=0.1).fit(X, y > 2),
    ]
    return {
        "penalties": [(penalty, repr(penalty), penalty(POINT)) for penalty in penalties],
        "solutions": [(solution, dict(vars(solution))) for solution in solutions],
        "estimators": [(estimator, estimator.predict(X)) for estimator in estimators],
    }


def declared():
    """Return a problem of each kind, on dense and on sparse data."""
    import penalties as P
    import problems as Q

    X, y = data()
    sets = [Q.BoundedColumns(0.3), Q.FrobeniusBall(0.3), Q.SparseColumns(1, 0.3)]
    sets += [Q.SortedColumns([0.3, 0.2, 0.1]), Q.SlopeBall([0.3, 0.2, 0.1])]
    found = [
        Q.Regression(X, y, 0.5 * P.TrimmedLasso(1)),
        Q.Regression(sp.csr_array(X), y, P.MCP(1, 2)),
        Q.Regression(X, y, P.L1(), "dantzig"),
        Q.BestSubset(X, y, 2, 0.1, "norm"),
        *(Q.MinMax(X, y, U) for U in sets),
        Q.MinMinMax(X, y, 1, 0.3),
        Q.MinMin(X, y, sets[1]),
        Q.MinMin(X, y, sets[2], 0.5 * P.L1()),
        Q.ConstrainedMinMin(X, y, sets[0], 0.5 * P.L1()),
        *(Q.SplitForm(X, y, 1, 0.5), Q.Complementarity(X, y, 1), Q.Scholtes(X, y, 1, 0.5)),
        *(Q.PenalisedScholtes(X, y, 1, 0.5, 0.1), Q.TotalLeastSquares(X, y, 2.0)),
    ]
    if not hasattr(Q, "FactorAnalysis"):  # d2d0979 ends here
        return found
    centred = Q.Regression(X, y, P.L0(), intercept=True, bounds=(-2, [1, None, 4]))
    return [
        *found,
        centred,
        centred.with_penalty(P.TrimmedLasso(1).grouped([0, 0, 1])),
        Q.Regression(X.astype(np.float32), y, P.L1().weighted([0, 1, 2]), "norm", intercept=True),
        Q.Regression(sp.csr_array(X), y > 2, P.L0() + P.Ridge(), "logistic", intercept=True),
        Q.BestSubset(X, y, 2, ridge=0.5, intercept=True, bounds=(0, None)),
        Q.LeastTrimmedSquares(X, y, 1, intercept=True),
        Q.FactorAnalysis(X.T @ X, 1, q=2),
    ]


def solved_problems():
    """Return each problem, unsolved and solved, with how it prints and its optimal value."""
    return [
        (unsolved, solved, repr(solved), solved.solve().objective)
        for unsolved, solved in zip(declared(), declared(), strict=True)
    ]


def below_l1(case, a):
    """A false statement, for a counterexample."""
    from penalties import L1, TrimmedLasso

    return L1()(case.b) <= TrimmedLasso(case.k)(case.b) + a * a


def save_checks(folder):
    """Write a report, a counterexample that was drawn, and one that z3 found."""
    from theory_checks import Reals, falsify, prove, verify

    verify("lemma-2.1", "theorem-4.2", "big-m-limit", instances=6).save(folder / "report.json")
    draw = {"a": Reals()}
    falsify(below_l1, draw=draw).save(folder / "counterexample-drawn.json")
    prove(below_l1, draw=draw).counterexample.save(folder / "counterexample-proved.json")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    rows = [f"{json.dumps(path)}: {json.dumps(found)}" for path, found in interface().items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for kind, pairs in (objects() | {"problems": solved_problems()}).items():
        (folder / f"{kind}.pickle").write_bytes(pickle.dumps(pairs))
    save_checks(folder)

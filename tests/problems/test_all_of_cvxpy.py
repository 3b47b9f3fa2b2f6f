"""Every atom, attribute and constraint that CVXPY exports, in a model with a nonconvex penalty.

The names come from CVXPY itself. A new one is tried on the usual arguments; if none of those suits
it, its test fails until it has a line in one of the tables.
"""

import inspect
from contextlib import suppress
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest

import problems  # noqa: F401
from penalties import TrimmedLasso

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

Y, INSIDE = np.array([3.0, 2.4, 1.7]), np.array([2.2, 2.0, 1.9])
W = np.array([[2.0, 0.5], [0.5, 1]])


def exported(*modules):
    found = {name: value for module in modules for name, value in vars(module).items()}
    return {name: value for name, value in found.items() if callable(value) and name[0] != "_"}


ATOMS = exported(cp.transforms, cp.logic, cp.nlp, cp.atoms)  # the atom `max` hides the transform
CONSTRAINTS = exported(cp.constraints)


def has_keepdims(f):
    return "keepdims" in inspect.signature(f).parameters


def vector(b):
    """Positive near the optimum, but not at b = 0."""
    return b - 1


def symmetric(b):
    """Positive definite near the optimum, but not at b = 0."""
    return cp.symmetric_wrap(cp.bmat([[b[0] - 1, b[2] / 4], [b[2] / 4, b[1] - 1]]))


def wide(b):
    return cp.vstack([vector(b), b[::-1] / 2 - 0.4])


def bits(_):
    return cp.Variable(2, boolean=True)


def support(shape, rules):
    x = cp.Variable(shape)
    return cp.suppfunc(x, rules(x))


#: Calls of an atom f at the variable b. CI tries the first that CVXPY takes.
USUAL = [
    lambda f, b: f(vector(b)),
    lambda f, b: f(symmetric(b)),
    lambda f, b: f(vector(b), b[::-1] / 2),
    lambda f, b: f([vector(b), b / 2]),
    lambda f, b: f(bits(b)),
    lambda f, b: f(bits(b), bits(b)),
]
FURTHER = [
    lambda f, b: f(wide(b)),
    lambda f, b: f(wide(b), axis=0),
    lambda f, b: f(wide(b), axis=1, keepdims=True),
    lambda f, b: f(cp.stack([symmetric(b), symmetric(b[::-1])])),
    lambda f, b: f(b[0] - 1),
    lambda f, b: f(-cp.log(vector(b))),
    lambda f, b: f(cp.log(vector(b)) + 1),
]
#: Calls for the atoms that take other arguments, or have several forms.
CALLS = {
    name: calls
    for names, *calls in [
        ("MulExpression matmul", lambda f, b: f(cp.Constant(W), wide(b))),
        ("imag", lambda f, b: f(b)),
        ("huber", lambda f, b: f(b - 2), lambda f, b: f(b, cp.Parameter(nonneg=True, value=2))),
        ("kron", lambda f, b: f(W, wide(b))),
        ("multiply vdot scalar_product outer conv convolve", lambda f, b: f(Y, vector(b))),
        ("bmat", lambda f, b: f([[symmetric(b), wide(b)]])),
        ("broadcast_to", lambda f, b: f(vector(b), (2, 3))),
        ("promote", lambda f, b: f(b[0], (2, 3))),
        ("reshape", lambda f, b: f(wide(b), (3, 2), order="C")),
        ("einsum", lambda f, b: f("ij,jk->ki", W, wide(b))),
        ("partial_trace partial_transpose", lambda f, b: f(cp.kron(W, symmetric(b)), (2, 2), 1)),
        ("permute_dims", lambda f, b: f(wide(b), (1, 0))),
        ("swapaxes", lambda f, b: f(wide(b), 0, 1)),
        ("moveaxis", lambda f, b: f(wide(b), [0], [1])),
        ("cvar", lambda f, b: f(b, 0.5)),
        (
            "sum_largest sum_smallest",
            lambda f, b: f(b, 1.5),
            lambda f, b: f(wide(b), 2),
            lambda f, b: f(wide(b), 2, axis=1),
        ),
        ("lambda_sum_largest lambda_sum_smallest", lambda f, b: f(symmetric(b), 1.5)),
        (
            "dotsort",
            lambda f, b: f(b, [1, -1, 0.5]),
            lambda f, b: f(b, cp.Parameter(2, value=[2, 1])),
        ),
        ("dist_ratio", lambda f, b: f(b, Y, INSIDE)),
        ("resolvent", lambda f, b: f(symmetric(b), 2)),
        ("gen_lambda_max", lambda f, b: f(symmetric(b), W)),
        ("gmatmul", lambda f, b: f(W, cp.Variable(2, pos=True))),
        ("max", lambda f, b: f(b), lambda f, b: f(-cp.log(vector(b)))),
        ("pos", lambda f, b: f(b - 2), lambda f, b: f(1 - cp.log(vector(b)))),
        ("scalene", lambda f, b: f(b - 2, 2, 3)),
        ("xexp", lambda f, b: f(cp.pos(b - 2))),
        (
            "power Power PowerApprox pnorm Pnorm PnormApprox",
            *(lambda f, b, p=p: f(vector(b), p) for p in (1.7, 0.3, -1.5)),
        ),
        ("norm", *(lambda f, b, p=p: f(wide(b), p) for p in (1, 2, "inf", "fro", "nuc"))),
        ("geo_mean", lambda f, b: f(vector(b), [1, 2, 4]), lambda f, b: f(b - 1, approx=False)),
        ("quad_form QuadForm", lambda f, b: f(b[1:] - 1, cp.Constant(W))),
        ("matrix_frac MatrixFrac", lambda f, b: f(b[1:] - 1, symmetric(b))),
        ("quad_over_lin", lambda f, b: f(b, b[2] - 1), lambda f, b: f(b, 2)),
        ("quantum_rel_entr", lambda f, b: f(symmetric(b), W)),
        ("quantum_cond_entr", lambda f, b: f(cp.symmetric_wrap(cp.kron(W, symmetric(b))), (2, 2))),
        ("von_neumann_entr", lambda f, b: f(symmetric(b)), lambda f, b: f(symmetric(b), (2, 2))),
        ("perspective", lambda f, b: f(cp.sum_squares(b), cp.Variable(nonneg=True))),
        ("indicator", lambda f, b: f([cp.sum(b) <= 5])),
        ("linearize", lambda f, b: f(cp.sum_squares(cp.Variable(2, value=[1, 2]))) * 0 + b[0]),
        ("partial_optimize", lambda f, b: f(cp.Problem(cp.Minimize(cp.norm1(b))), [], [b])),
        ("weighted_sum", lambda f, b: f([cp.Minimize(cp.norm1(b))], [2]).expr),
        ("targets_and_priorities", lambda f, b: f([cp.Minimize(cp.norm1(b))], [2], [1]).expr),
        (
            "suppfunc",
            lambda f, b: support(3, lambda x: [cp.abs(x) <= 0.5, cp.sum(x) <= 1])(b - 2),
            lambda f, b: support(3, lambda x: [cp.norm2(x - 0.1) <= 0.5])(b - 2),
            lambda f, b: support(3, lambda x: [cp.sum(cp.exp(x)) <= 4, x >= -1])(b - 2),
            lambda f, b: support((2, 3), lambda x: [cp.sigma_max(x) <= 0.5])(wide(b)),
            lambda f, b: support(3, lambda x: [x <= 0.5])(2 - b),  # infinite unless b <= 2
        ),
    ]
    for name in names.split()
}
#: Each makes a constraint of class C on b.
RULES = {
    "Equality": [lambda C, b: C(cp.sum(b), cp.Constant(5))],
    "Inequality": [lambda C, b: C(cp.norm2(b), cp.Constant(3))],
    "Zero": [lambda C, b: C(cp.sum(b) - 5)],
    "NonNeg": [lambda C, b: C(cp.sqrt(b) - 1.5)],
    "NonPos": [lambda C, b: C(cp.square(b) - 3)],
    "FiniteSet": [lambda C, b: C(b, [1, 2, 3])],
    "PSD": [
        lambda C, b: C(symmetric(b) - W),
        lambda C, b: C(cp.stack([symmetric(b) - W, symmetric(b[::-1]) - W])),
    ],
    "SvecPSD": [lambda C, b: C(b - [3, 0, 2], 2)],
    "SOC": [
        lambda C, b: C(b[2], b[:2]),
        lambda C, b: C(b[::-1] - 1, wide(b)),
        lambda C, b: C(b[1:], wide(b), axis=1),
    ],
    "ExpCone": [lambda C, b: C(*b), lambda C, b: C(wide(b), np.ones((2, 3)), wide(b[::-1]) + 2)],
    "PowCone3D": [lambda C, b: C(b[2], b[1], b[0], 0.3), lambda C, b: C(b, b[::-1], Y, Y / 4)],
    "PowCone3DApprox": [lambda C, b: C(b[2], b[1], b[0], 0.3), lambda C, b: C(*b[::-1], 0.1234567)],
    "PowConeND": [
        lambda C, b: C(vector(b), b[0] - 1, Y / Y.sum()),
        lambda C, b: C(wide(b), b[:2] - 1, np.tile(Y / Y.sum(), (2, 1)), axis=1),
    ],
    "RelEntrConeQuad": [lambda C, b: C(b[:1], b[1:2], b[2:] - 1, 2, 2)],
    "OpRelEntrConeQuad": [lambda C, b: C(symmetric(b), cp.Constant(W), cp.Constant(W / 9), 2, 2)],
}
ABSTRACT = {"Cone", "Constraint"}
#: The values of the attributes that are more than a switch, for a shape.
SETTINGS = {
    "bounds": lambda shape: [
        [-0.5, 1],
        [None, np.resize(W, shape)],
        [np.resize(-W, shape), cp.Parameter(value=0.5)],
    ],
    "sparsity": lambda shape: [np.nonzero(np.resize([0, 1, 1], shape))],
    "boolean": lambda shape: [True, np.nonzero(np.resize([0, 1, 1], shape))],
    "integer": lambda shape: [True, np.nonzero(np.resize([0, 1, 1], shape))],
}
#: What is refused, although it is DCP. The error must hold the name.
REFUSED = {
    *("perspective", "partial_optimize", "quantum_rel_entr", "quantum_cond_entr", "imag"),
    *("FiniteSet", "RelEntrConeQuad", "OpRelEntrConeQuad", "SvecPSD"),
}


def fit(b):
    return cp.sum_squares(b - Y) / 2


def solved(b, rest, rules=()):
    """Return the value and the status, with the trimmed Lasso added to `rest`."""
    problem = cp.Problem(cp.Minimize(rest + 0.5 * TrimmedLasso(1)(b)), list(rules))
    return problem.solve(method="big_m" if problem.is_mixed_integer() else "exact"), problem.status


def enumerated(b, rest, rules=()):
    """Return the same from plain CVXPY, with one problem for each entry that may be spared."""
    weights, values = cp.Parameter(3, nonneg=True), []
    plain = cp.Problem(cp.Minimize(rest + weights @ cp.abs(b)), list(rules))
    for spared in np.eye(3):
        weights.value = (1 - spared) / 2
        values.append(plain.solve("SCIP" if plain.is_mixed_integer() else "CLARABEL"))
    return pytest.approx(min(values), rel=2e-6), "optimal" if min(values) < np.inf else "infeasible"


def check(name, b, rest, rules=()):
    if name in REFUSED:
        with pytest.raises(ValueError, match=name):
            solved(b, rest, rules)
    else:
        assert enumerated(b, rest, rules) == solved(b, rest, rules)


def taken(calls, f):
    """Yield a variable and the result, for each of the calls that plain CVXPY takes."""
    for call in calls:
        b = cp.Variable(3)
        with suppress(Exception):
            expression = call(f, b)
            if not expression.is_dcp() or is_consistent(b, expression):
                yield b, expression


def is_consistent(b, expression):
    """Tell whether the value of an atom is what plain CVXPY minimises; not so for some batches."""
    plain = cp.Problem(cp.Minimize(fit(b) + weighted(convex(expression))))
    plain.solve("SCIP" if plain.is_mixed_integer() else "CLARABEL")
    return plain.status == "optimal" and abs(plain.value - plain.solution.opt_val) < 1e-5


def convex(expression):
    return expression if expression.is_convex() else -expression


def weighted(expression):
    weights = np.linspace(0.5, 0.2, expression.size).reshape(expression.shape)
    return cp.sum(cp.multiply(weights, expression))


def check_atom(name, b, expression, place):
    expression = convex(expression)
    priced = expression if place == "objective" else cp.Variable(expression.shape)
    rest = fit(b) + weighted(priced)
    rules = [] if place == "objective" else [expression <= priced]
    if expression.is_convex():
        check(name, b, rest, rules)
    else:
        names = "|".join(atom.__name__ for atom in expression.atoms())
        with pytest.raises(cp.DCPError, match=f"its ({names}) is not"):
            solved(b, rest, rules)


@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("name", sorted(set(ATOMS) - {"real"}))
def test_atom(name, place):
    cases = [(b := cp.Variable(3), call(ATOMS[name], b)) for call in CALLS.get(name, [])]
    cases = cases or list(islice(taken(USUAL, ATOMS[name]), 1))
    assert cases, f"add a call of {name} to CALLS"
    for b, expression in cases:
        check_atom(name, b, expression, place)


@pytest.mark.thorough
@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("name", sorted(set(ATOMS) - {"indicator"}))  # it takes constraints
def test_atom_on_further_arguments(name, place):
    for b, expression in taken(USUAL + FURTHER, ATOMS[name]):
        check_atom(name, b, expression, place)


@pytest.mark.parametrize("name", [name for name, f in ATOMS.items() if has_keepdims(f)])
def test_atom_along_an_axis(name):
    for b, expression in taken([lambda f, b: f(wide(b), axis=1, keepdims=True)], ATOMS[name]):
        check_atom(name, b, expression, "objective")


def test_the_real_part_which_plain_cvxpy_takes_only_of_complex_numbers():
    b = cp.Variable(3)
    assert enumerated(b, fit(b)) == solved(b, fit(cp.real(b)))


@pytest.mark.parametrize("name", sorted(set(CONSTRAINTS) - ABSTRACT))
def test_constraint(name):
    assert name in RULES, f"add a use of {name} to RULES"
    for rule in RULES[name]:
        b = cp.Variable(3)
        check(name, b, fit(b), [rule(CONSTRAINTS[name], b)])


@pytest.mark.filterwarnings("ignore:Reading from a sparse")  # plain CVXPY does so itself
@pytest.mark.parametrize("shape", [(2, 2), (2, 2, 2)], ids=str)
@pytest.mark.parametrize("name", cp.Variable().attributes)
def test_attribute(name, shape):
    for setting in SETTINGS.get(name, lambda _: [True])(shape):
        b, V = cp.Variable(3), cp.Variable(shape, name="V", **{name: setting})
        target = np.resize([1.3, -2.2, 0.7, -0.4, 2.6], shape)
        rest = fit(b) + cp.sum_squares(V - target) + cp.sum_squares(cp.vec(V, "C")[:3] - b / 3)
        if V.is_complex() or (name == "diag" and V.ndim > 2):
            with pytest.raises(ValueError, match=r"V (is complex|has diag)"):
                solved(b, rest)
        else:
            check(name, b, rest)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_a_support_function_in_any_units_and_within_other_atoms(norm, unit):
    b, x = cp.Variable(3), cp.Variable(3)
    dual = {1: "inf", 2: 2, "inf": 1}[norm]
    expected = enumerated(b, fit(b) + cp.pos(cp.norm(b - 2, dual) - 0.1))
    sigma = cp.suppfunc(x, [cp.norm(x, norm) <= 1])(unit * (b - 2)) / unit
    assert expected == solved(b, fit(b) + cp.pos(sigma - 0.1))


def test_logical_atoms_nest_and_stand_in_a_penalty():
    u, v = cp.Variable(3, boolean=True), cp.Variable(3, boolean=True)
    problem = cp.Problem(cp.Minimize(TrimmedLasso(1)(cp.multiply(Y, u & ~v)) - 2 * cp.sum(u - v)))
    assert problem.solve(method="big_m") == pytest.approx(1.7 - 2 * 2)


def test_a_warm_start_beside_a_support_function():
    b, x = cp.Variable(3, value=[0, 2.0, 0]), cp.Variable(3)
    sigma = cp.suppfunc(x, [cp.abs(x) <= 0.4])
    problem = cp.Problem(cp.Minimize(fit(b) + sigma(b) + 5 * TrimmedLasso(1)(b)))
    problem.solve(method="dca", warm_start=True)
    assert b.value == pytest.approx([0, 2, 0])

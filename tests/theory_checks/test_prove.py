"""`prove` never says more than is so."""

import contextlib
import math
import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import strategies as st
from sympy import Max, Piecewise, Rational, exp, log, sqrt

from penalties import L0, L1, ClippedLasso, Lq, Ridge, Separable, TopK, TrimmedLasso
from problems import Regression
from theory_checks import (
    Counterexample,
    ExactRegression,
    Reals,
    Report,
    Step,
    VacuousError,
    assume,
    at_most,
    claim,
    equal,
    falsify,
    prove,
    verify,
)
from theory_checks.conjectures.proving.sizes import Size, scope


def T(case, b=None):
    return TrimmedLasso(case.k)(case.b if b is None else b)


def of_x(function):
    """A statement about one real number."""
    return lambda **options: prove(lambda case: function(case.b[0]), max_p=1, **options)


def given(hypothesis, conclusion):
    assume(hypothesis)
    return conclusion


def test_a_proof_lists_its_sizes():
    proof = prove(lambda case: at_most(T(case), L1()(case.b)), max_p=3)
    assert proof and proof.outcome == "proved" and proof.counterexample is None
    assert proof.sizes == tuple((None, p, k) for p in (1, 2, 3) for k in range(p + 1))
    assert repr(proof) == "Proved for p ≤ 3."


def test_a_statement_false_only_at_the_largest_size(tmp_path):
    def statement(case):
        return at_most(L1()(case.b), 3 * TopK(1)(case.b))

    assert prove(statement, max_p=3)
    proof = prove(statement)
    assert not proof and proof.outcome == "refuted" and proof.scope == "p ≤ 3"
    proof.counterexample.save(tmp_path / "found.json")
    loaded = Counterexample.load(tmp_path / "found.json")
    assert loaded == proof.counterexample and loaded.replay(statement) and loaded.case.p == 4
    assert not statement(loaded.case) and not loaded.replay(lambda case: at_most(0, T(case)))


def test_rows_are_counted_only_if_the_statement_looks_at_them():
    def statement(case):
        return at_most(case.y.sum() ** 2, 2 * case.y @ case.y)

    assert prove(statement).scope == "n ≤ 2, every p"
    assert prove(statement, max_n=3).counterexample.case.n == 3
    assert prove(lambda case: case.n < 3, max_n=3).outcome == "refuted"
    assert prove(lambda case: at_most(0, case.exact.b.norm(1)), 2).scope == "p ≤ 2"
    assert prove(lambda case: at_most(0, case.exact.X.norm(1)), 1).scope == "n ≤ 2, p = 1"
    assert prove(lambda case: at_most(0, case.lam * case.eta)).scope == "every p"


def test_the_weights_may_be_zero():
    assert prove(lambda case: case.lam > 0).counterexample.case.lam == 0


def test_sizes_without_inputs_are_not_proved():
    def statement(case):
        assume(T(case) > 0)
        assume(at_most(abs(case.b), 1))
        assume(L1()(case.b) >= 2)
        return at_most(1, L0()(case.b))

    proof = prove(statement, max_p=3)
    assert proof.scope == "2 ≤ p ≤ 3, k < p"
    assert proof.vacuous == ((None, 1, 0), (None, 1, 1), (None, 2, 2), (None, 3, 3))


@pytest.mark.parametrize(
    "statement",
    [
        lambda case: given(T(case) < 0, False),
        lambda case: given(case.b[0] ** 2 + case.lam < 0, False),
        lambda case: given(case.p > 9, True),
        lambda case: given(equal(case.b, case.b + 1), True),
        lambda case: given(exp(case.b[0]) < case.b[0], True),
        lambda case: [],
    ],
)
def test_contradictory_hypotheses_are_no_proof(statement):
    with pytest.raises(VacuousError):
        prove(statement, max_p=2)


def test_a_hypothesis_governs_earlier_comparisons_as_it_does_on_numbers():
    def statement(case):
        yield at_most(0, case.b[0])
        assume(case.b[0] >= 1)

    assert prove(statement, 1) and falsify(statement, max_cases=50) is None


@pytest.mark.parametrize(
    ("function", "outcome"),
    [
        # Equality means equality, not SymPy's sameness of form.
        (lambda x: x != 7, "refuted"),
        (lambda x: L1()([x - 7]) != 0, "refuted"),
        (lambda x: sympy.Integer(7) != x, "refuted"),
        (lambda x: np.float64(7) != x, "refuted"),
        (lambda x: (x + 1) ** 2 == x**2 + 2 * x + 1, "proved"),
        (lambda x: given(x == 7, at_most(x, 6)), "refuted"),
        (lambda x: given(x != 0, x**2 > 0), "proved"),
        (lambda x: (x > 0) | (x <= 0), "proved"),
        # What does not exist everywhere is not proved.
        (lambda x: equal((x - 7) / (x - 7), 1), "unknown"),
        (lambda x: TrimmedLasso(1)([x]) / TrimmedLasso(1)([x]) != 2, "unknown"),
        (lambda x: TrimmedLasso(1)([x]) != 0.0, "refuted"),
        (lambda x: equal(0 / (x - 7), 0), "unknown"),
        (lambda x: equal((x - 7) ** -1 * (x - 7), 1), "unknown"),
        (lambda x: 1 / (x - 7) ** 2 >= 0, "unknown"),
        (lambda x: given(1 / x > 0, x > 0), "unknown"),
        (lambda x: given(x != 7, equal((x - 7) / (x - 7), 1)), "proved"),
        (lambda x: at_most(1 / (1 + x**2), 1), "proved"),
        (lambda x: at_most(1 / x, 1000), "refuted"),
        (lambda x: at_most(0, sqrt(x + 7)), "unknown"),
        (lambda x: equal(sqrt(x + 7) ** 2, x + 7), "unknown"),
        (lambda x: equal(np.sqrt(x + 7) ** 2, x + 7), "unknown"),
        (lambda x: given(x >= 0, at_most(2 * sqrt(x), 1 + x)), "proved"),
        (lambda x: equal(sqrt(x**2), x), "refuted"),
        (lambda x: at_most(0, Piecewise((1, x > -7))), "unknown"),
        (lambda x: at_most(0, Piecewise((sqrt(x), x > 0), (0, True))), "proved"),
        (lambda x: at_most(log(x), x - 1), "unknown"),
        (lambda x: equal(exp(log(x + 7)), x + 7), "unknown"),
        (lambda x: given(x > 0, at_most(log(x), x - 1)), "proved"),
        (lambda x: equal((x - 7) // (x - 7), 1), "unknown"),
        (lambda x: equal((x - 7) % (x - 7), 0), "unknown"),
        (lambda x: equal(log(x**2 + 0.5, x**2 + 0.5), 1), "unknown"),
        # Floats are the fractions that they round.
        (lambda x: equal(0.1 * x + 0.2 * x, 0.3 * x), "proved"),
        (lambda x: equal(1e20 * x + x - 1e20 * x, 0), "unknown"),
        (lambda x: at_most(x + 1e-12, x), "refuted"),
        (lambda x: at_most(3 * x**2, (np.sqrt(3) * x) ** 2), "unknown"),
        (lambda x: at_most(1 + 1e-9, 1), "unknown"),
        # The rounding of a float refutes nothing, and hides no clear failure.
        (lambda x: 3 * x**2 <= (np.sqrt(3) * x) ** 2, "unknown"),
        (lambda x: (x == 0) | (x * np.sqrt(3) * np.sqrt(3) == 3 * x), "unknown"),
        (lambda x: equal(np.sqrt(2) ** 2 * x - 2 * x, 0), "unknown"),
        (lambda x: abs(x) * np.sqrt(3) <= abs(x) + 5, "refuted"),
        # A tolerance proves nothing, and must be exceeded to refute.
        (lambda x: equal(x, 1.01 * x, rtol=0.1), "unknown"),
        (lambda x: equal(x, 2 * x, rtol=0.1), "refuted"),
        (lambda x: equal(x, x, rtol=0.1), "proved"),
        # A counterexample is rational, however thin the set of them.
        (lambda x: x**2 != 2, "unknown"),
        (lambda x: x**2 != Fraction(4, 49), "refuted"),
        (lambda x: given(x**2 == 2, x < 2), "proved"),
        (lambda x: (x <= 1e7) | (x**2 >= 1e14 + 1e6), "refuted"),
        (lambda x: given(x > 10**30, at_most(x, 2 * 10**30)), "refuted"),
        (lambda x: at_most(sqrt(2) * x, 1 + x**2 / 2), "proved"),
        # Of exp and log a little is known, and of other functions nothing.
        (lambda x: at_most(1 - exp(-abs(x)), abs(x)), "proved"),
        (lambda x: at_most(exp(x), 1 + x), "refuted"),
        (lambda x: at_most(x**2, exp(abs(x))), "unknown"),
        (lambda x: at_most(sympy.sin(x), 1), "unknown"),
        (lambda x: at_most(x, np.inf), "unknown"),
    ],
)
def test_outcome(function, outcome):
    proof = of_x(function)()
    assert proof.outcome == outcome, proof
    assert bool(proof.reason) == (outcome == "unknown")
    assert proof.counterexample.replay() if outcome == "refuted" else not proof.counterexample


def swallowing(case):
    with contextlib.suppress(TypeError):
        if case.b[0] > 7:
            return False
    return True


@pytest.mark.parametrize(
    "statement",
    [
        lambda case: case.b[0] > 7 or True,
        lambda case: not case.b[0] == 7,  # noqa: SIM201
        lambda case: bool(case.b[0] - 7),
        lambda case: bool(T(case)),
        lambda case: at_most(1, case.lam or 1),
        lambda case: not at_most(case.b, 7),
        lambda case: bool((case.b[0] > 7) | (case.b[0] < 0)),
        lambda case: (case.b[0] > 7) != (case.b[0] < 0),
        lambda case: 7 not in list(case.b),
        lambda case: (case.b != 7).all(),
        lambda case: (case.b - 7).all(),
        lambda case: np.count_nonzero(case.b - 7) == case.p,
        lambda case: np.flatnonzero(case.b - 7).size == case.p,
        lambda case: np.where(case.b - 7, 1, 0).all(),
        lambda case: not np.array_equal(case.b, 7 + 0 * case.b),
        lambda case: len({case.b[0], 7}) == 2,
        lambda case: at_most(np.sign(case.b), 1),
        lambda case: at_most(0, max(case.b[0], 0)),
        lambda case: at_most(0, sorted([case.b[0], 0])[1]),
        lambda case: at_most(0, np.maximum(case.b, 0)),
        lambda case: not math.isclose(case.b[0], 7),
        lambda case: not (case.b[0] - 7).is_zero,
        lambda case: not case.b[0].equals(7),
        lambda case: (case.exact.X - 7 * sympy.ones(case.n, case.p)).rank() > 0,
        lambda case: case.exact.b != sympy.Matrix([7] * case.p),
        lambda case: given([case.b[0] > 0], True),
        lambda case: given(case.b[0], True),
        lambda case: given(equal(case.b[0], 1, rtol=0.5), at_most(case.b[0], 1)),
        lambda case: at_most(0, sympy.Symbol("z") ** 2 + case.lam),
        lambda case: at_most(0, T(case, case.points()[1])),
        lambda case: np.random.default_rng(case.seed).random() < 0.9,
        lambda case: at_most(0, Regression(case.X, case.y, L1()).solve().objective),
        lambda case: at_most(0, ExactRegression(case.X, case.y, L1()).value),
        lambda case: at_most(0, case.lam * np.random.default_rng().random()),
        lambda case: equal(sympy.Matrix([[case.lam - 7]]) ** -1 * (case.lam - 7), 1),
        lambda case: not sympy.Matrix([[case.lam - 7]]).is_zero_matrix,
        lambda case: len(sympy.diag(case.lam, 7).eigenvals()) == 2,
        lambda case: equal(case.exact.b.project(case.exact.b), case.exact.b),
        lambda case: not (case.lam / 7 - 0.5).is_even,
        lambda case: given((x > 7 for x in case.b), case.b[0] > 0),
        swallowing,
    ],
)
def test_what_only_numbers_allow_points_to_falsify(statement):
    with pytest.raises(TypeError, match="falsify"):
        prove(statement, max_p=2)


def test_a_branch_that_no_wrapper_sees_is_caught_on_numbers():
    proof = prove(lambda case: not isinstance(case.lam, float))
    assert proof.outcome == "unknown" and "falsify" in proof.reason


def test_sympy_is_left_as_it_was_even_for_another_thread():
    before, seen = {kind: dict(vars(kind)) for kind in (sympy.Basic, sympy.Expr)}, []

    def statement(case):
        thread = threading.Thread(target=lambda: seen.append(case.lam == 0))
        thread.start()
        thread.join()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        prove(statement)
    assert seen == [False] and before == {kind: dict(vars(kind)) for kind in before}


def test_the_effort_is_a_count_and_the_outcome_repeats():
    def statement(case):
        return at_most(L1()(case.b) ** 2, 2 * case.p * Ridge()(case.b))

    first = prove(statement, effort=3000)
    assert prove(statement) and first == prove(statement, effort=3000)
    assert first.outcome == "unknown" and "effort=3,000" in first.reason


def test_further_arguments(tmp_path):
    def subadditive(case, other, gamma, M):
        penalty = ClippedLasso(M, gamma) + (gamma - 1) * TrimmedLasso(case.k)
        return at_most(penalty(case.b + other), penalty(case.b) + penalty(other))

    draw = {"other": lambda case: Reals(case.p), "M": Reals(sign="positive")}
    assert prove(subadditive, 2, draw=draw | {"gamma": [1]}).scope == "p ≤ 2 (listed gamma)"
    found = prove(subadditive, 2, draw=draw | {"gamma": [1, 2]}).counterexample
    found.save(tmp_path / "found.json")
    assert found.drawn["gamma"] == 2 and not subadditive(found.case, **found.drawn)
    assert Counterexample.load(tmp_path / "found.json").replay(subadditive)
    for source in (st.just(1), lambda case: [case.lam]):
        with pytest.raises(TypeError, match="falsify"):
            prove(subadditive, draw=draw | {"gamma": source})


def test_a_rational_point_is_found_on_a_circle():
    proof = prove(lambda case: given(equal(case.b @ case.b, 1), at_most(L1()(case.b), 1.3)))
    assert proof.counterexample.case.b.tolist() == [0.6, 0.8]


def test_norms_and_formulas():
    assert prove(lambda case: at_most(np.linalg.norm(case.b), L1()(case.b)), 3)
    assert prove(lambda case: at_most(Lq(1, 2)(case.b) ** 2, case.p * L1()(case.b)), 3)
    geman = Separable(lambda t: t / (1 + t))
    assert prove(lambda case: at_most(geman.trimmed(case.k)(case.b), T(case)), 2)
    found = prove(lambda case: at_most(Lq(1, 2)(case.b), 2 * L1()(case.b))).counterexample
    assert 0 < abs(found.case.b[0]) < 0.25


@pytest.mark.parametrize(
    ("sizes", "text"),
    [
        ([(None, 1, None), (None, 3, None)], "p ∈ {1, 3}"),
        ([(None, 1, 0), (None, 1, 1), (None, 2, 0)], "p = 1; p = 2, k = 0"),
        ([(None, 2, 1), (None, 3, 1)], "p = 2, k = 1; p = 3, k = 1"),
        ([(1, 1, None), (2, 1, None), (2, 2, None)], "n ≤ 2, p = 1; n = 2, p = 2"),
        ([(None, 1, 1), (None, 2, 1), (None, 2, 2)], "p ≤ 2, k ≥ 1"),
    ],
)
def test_sizes_in_words(sizes, text):
    assert scope([Size(*size) for size in sizes]) == text


def below(case):
    "T_k never exceeds the l1 norm."
    return at_most(T(case), L1()(case.b))


@pytest.mark.parametrize(
    ("proof", "verdict", "column", "note"),
    [
        (True, "holds", "the statement: p ≤ 4", ""),
        (Step(below, "a part", max_p=2), "holds", "a part: p ≤ 2", ""),
        (lambda case: at_most(Max(case.b[0], 0), 10**6), "refuted", "", "exact arithmetic"),
        (lambda case: at_most(sympy.sin(case.lam), Rational(1)), "holds", "", "left open"),
        (lambda case: bool(case.lam), "inconclusive", "", "falsify"),
        (lambda case: given(case.lam < 0, True), "inconclusive", "", "VacuousError"),
    ],
)
def test_a_claim_carries_a_proof(proof, verdict, column, note, tmp_path):
    verify(claim("below", proof=proof)(below), instances=3).save(tmp_path / "report.json")
    report = Report.load(tmp_path / "report.json")
    result = report["below"]
    assert (result.verdict, result.proved) == (verdict, column) and note in " ".join(result.notes)
    assert (result.counterexample is not None) == (verdict == "refuted")
    assert column in report._repr_html_()


def test_a_claim_is_proved_as_it_is_prepared_and_up_to_its_size():
    def signs(case):
        return replace(case, b=np.sign(case.b))

    prepared = claim("prepared", prepare=signs, proof=True)(lambda case: at_most(case.b, 1))
    small = claim("small", max_p=2, proof=True)(lambda case: case.p < 3)
    report = verify(prepared, small, instances=12)
    assert report["prepared"].verdict == "inconclusive"  # np.sign cannot run on symbols
    assert (report["small"].verdict, report["small"].proved) == ("holds", "the statement: p ≤ 2")


def test_a_claim_can_be_proved_with_its_draws():
    @claim("shifted", draw={"x": Reals()})
    def shifted(case, x):
        return x != 1234

    assert prove(shifted).counterexample.drawn == {"x": 1234}
    with pytest.raises(TypeError, match="falsify"):
        prove(lambda case: shifted(case))

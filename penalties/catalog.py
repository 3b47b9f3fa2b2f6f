"""The separable penalties of the paper: Table 1, l0 and ridge. Each is just its formula."""

from typing import Self

import sympy
from sympy import Min, Piecewise, log

from penalties.curves.numeric import exact
from penalties.penalty import Penalty
from penalties.separable import Separable, Trimmed
from penalties.sorted_weights import TrimmedLasso
from penalties.symbolic.inputs import as_float, as_text, exact_parameter


class _Named(Separable):
    """A built-in formula, shown by its name."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"


class L0(_Named):
    """The number of nonzero entries, ``|b|_0``.

    Examples
    --------
    >>> L0()([0.2, -3, 0])
    2.0
    """

    def __init__(self) -> None:
        self._define(lambda t: Piecewise((1, t > 0), (0, True)))


class Ridge(_Named):
    """``sum_i b_i^2 / 2``. Convex.

    Examples
    --------
    >>> Ridge()([3, -4])
    12.5
    """

    def __init__(self) -> None:
        self._define(lambda t: t**2 / 2)


class TrimmedRidge(Trimmed):
    """``sum_{i > k} |b|_(i)^2 / 2`` (Section 2.4). On residuals it is least trimmed squares.

    Parameters
    ----------
    k : int
        From 0 to p.

    Examples
    --------
    >>> TrimmedRidge(k=1)([3, -2, 1])
    2.5
    """

    def __init__(self, k: int) -> None:
        super().__init__(Ridge(), k)

    def __repr__(self) -> str:
        return f"TrimmedRidge(k={self.k})"


class _TableOne(_Named):
    """A row of Table 1: mu prices a nonzero entry, and gamma sharpens the approach to l0."""

    def _row(self, formula: sympy.Expr, mu: float, gamma: float) -> None:
        exact_parameter("mu", mu, "nonnegative")
        exact_parameter("gamma", gamma, "positive")
        self._define(formula, mu=mu, gamma=gamma)

    @property
    def mu(self) -> float:
        """The sparsity parameter."""
        return as_float(dict(self.parameters)["mu"])

    @property
    def gamma(self) -> float:
        """The approximation parameter."""
        return as_float(dict(self.parameters)["gamma"])


def _textbook(**parameters: float) -> list[sympy.Expr]:
    """Check the parameters and make them exact, so that converting them loses nothing."""
    return [exact_parameter(name, value, "positive") for name, value in parameters.items()]


class ClippedLasso(_TableOne):
    """``sum_i mu min(gamma |b_i|, 1)``, also called the capped Lasso.

    Parameters
    ----------
    mu, gamma : float

    Examples
    --------
    >>> ClippedLasso(mu=1, gamma=1)([0.2, -3, 0])
    1.2
    """

    def __init__(self, mu: float, gamma: float) -> None:
        self._row(lambda t, mu, gamma: mu * Min(gamma * t, 1), mu, gamma)

    @classmethod
    def textbook(cls, lam: float, a: float) -> Self:
        """Return ``lam min(t, a)``."""
        slope, cap = _textbook(lam=lam, a=a)
        return cls(slope * cap, 1 / cap)

    def counterpart(self, k: int) -> Penalty:
        """Return ``mu gamma T_k``, the trimmed Lasso (Section 4.3)."""
        (_, mu), (_, gamma) = self.parameters
        return TrimmedLasso(k) * (mu * gamma)


class MCP(_TableOne):
    """The minimax concave penalty: ``mu (2 gamma t - gamma^2 t^2)`` up to t = 1 / gamma, then mu.

    Parameters
    ----------
    mu, gamma : float
        As in Table 1. For the usual (lambda, gamma) see `textbook`.

    Examples
    --------
    >>> MCP(mu=1, gamma=0.5)([1, 5])
    1.75
    """

    def __init__(self, mu: float, gamma: float) -> None:
        def rho(t: sympy.Expr, mu: sympy.Expr, gamma: sympy.Expr) -> sympy.Expr:
            return mu * Piecewise((2 * gamma * t - gamma**2 * t**2, t <= 1 / gamma), (1, True))

        self._row(rho, mu, gamma)

    @classmethod
    def textbook(cls, lam: float, gamma: float) -> Self:
        """Return ``lam t - t^2 / (2 gamma)`` up to t = gamma lam, and constant beyond."""
        slope, width = _textbook(lam=lam, gamma=gamma)
        return cls(width * slope**2 / 2, 1 / (width * slope))

    def counterpart(self, k: int) -> Penalty:
        """Return the trimmed MCP of Section 4.3: g is max(2 gamma t - gamma^2 t^2, gamma t)."""

        def rho(t: sympy.Expr, mu: sympy.Expr, gamma: sympy.Expr) -> sympy.Expr:
            return mu * sympy.Max(2 * gamma * t - gamma**2 * t**2, gamma * t)

        return Separable(rho, **dict(self.parameters)).trimmed(k)


class SCAD(_TableOne):
    """The smoothly clipped absolute deviation: linear, then quadratic, then constant.

    rho is ``t / gamma`` up to t = 1 / gamma; ``mu`` from t = 2 mu gamma - 1 / gamma; and
    ``(t^2 + (2 / gamma - 4 mu gamma) t + 1 / gamma^2) / (4 - 4 mu gamma^2)`` between.

    Parameters
    ----------
    mu, gamma : float
        As in Table 1, with mu gamma^2 > 1. For the usual (lambda, a) see `textbook`.

    Examples
    --------
    >>> round(48 * SCAD(mu=1, gamma=2)([1]), 9)
    23.0
    """

    def __init__(self, mu: float, gamma: float) -> None:
        def rho(t: sympy.Expr, mu: sympy.Expr, gamma: sympy.Expr) -> sympy.Expr:
            arc = (t**2 + (2 / gamma - 4 * mu * gamma) * t + 1 / gamma**2) / (4 - 4 * mu * gamma**2)
            end = 2 * mu * gamma - 1 / gamma
            return Piecewise((t / gamma, t <= 1 / gamma), (arc, t <= end), (mu, True))

        self._row(rho, mu, gamma)
        if not sympy.expand(exact(mu) * exact(gamma) ** 2 - 1).is_positive:
            raise ValueError(f"SCAD needs mu * gamma^2 > 1 (textbook a > 1), got {self!r}")

    @classmethod
    def textbook(cls, lam: float, a: float = 3.7) -> Self:
        """Return the SCAD with slope lam up to t = lam, which is flat from t = a lam."""
        slope, reach = _textbook(lam=lam, a=a)
        return cls((reach + 1) * slope**2 / 2, 1 / slope)


class Lq(_TableOne):
    """``sum_i mu |b_i|^(1 / gamma)``, so that q = 1 / gamma.

    Parameters
    ----------
    mu, gamma : float
        With gamma >= 1.

    Examples
    --------
    >>> Lq(mu=1, gamma=2)([4, -9])
    5.0
    """

    def __init__(self, mu: float, gamma: float) -> None:
        self._row(lambda t, mu, gamma: mu * t ** (1 / gamma), mu, gamma)
        if not (exact(gamma) - 1).is_nonnegative:
            raise ValueError(f"Lq needs gamma = 1 / q >= 1, got gamma = {as_text(gamma)}")

    @classmethod
    def textbook(cls, lam: float, q: float) -> Self:
        """Return ``lam t^q``, for 0 < q <= 1."""
        size, power = _textbook(lam=lam, q=q)
        return cls(size, 1 / power)


class Log(_TableOne):
    """``sum_i mu log(gamma |b_i| + 1) / log(gamma + 1)``.

    Parameters
    ----------
    mu, gamma : float

    Examples
    --------
    >>> round(Log(mu=2, gamma=10)([1, 0]), 9)
    2.0
    """

    def __init__(self, mu: float, gamma: float) -> None:
        self._row(lambda t, mu, gamma: mu * log(gamma * t + 1) / log(gamma + 1), mu, gamma)

    @classmethod
    def textbook(cls, lam: float, gamma: float) -> Self:
        """Return ``lam log(gamma t + 1)``."""
        size, rate = _textbook(lam=lam, gamma=gamma)
        return cls(size * log(rate + 1), rate)

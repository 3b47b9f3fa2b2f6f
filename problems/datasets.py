"""The paper's synthetic family, and real data that ships with scikit-learn."""

import numpy as np

from penalties.validation import Vector, count, positive, real

__all__ = ["diabetes", "diabetes64", "synthetic"]


def synthetic(
    n: int = 100,
    p: int = 20,
    nonzeros: int = 10,
    correlation: float = 0.8,
    snr: float = 10.0,
    seed: int = 0,
    unit_columns: bool = True,
) -> tuple[Vector, Vector, Vector]:
    """Draw an instance of Appendix C.4.

    Rows are N(0, S) with ``S_ij = correlation^|i - j|``. The true vector has `nonzeros` ones,
    evenly spread, and the noise has variance ``b'Sb / snr``.

    Parameters
    ----------
    n, p, nonzeros, seed : int
    correlation, snr : float
    unit_columns : bool
        Scale the columns to unit norm, as the authors' code does. The noise is scaled by
        ``1 / sqrt(n)`` with them, which keeps the signal-to-noise ratio.

    Returns
    -------
    X, y, coef : numpy.ndarray

    Examples
    --------
    >>> X, y, coef = synthetic(seed=1)
    >>> X.shape, int(coef.sum())
    ((100, 20), 10)
    """
    n, p, snr = count("n", n, 1), count("p", p, 1), positive("snr", snr)
    if not abs(real("correlation", correlation)) < 1:
        raise ValueError(f"correlation must lie strictly between -1 and 1, got {correlation}")
    if count("nonzeros", nonzeros) > p:
        raise ValueError(f"nonzeros must be at most p = {p}, got {nonzeros}")
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p, n)).T
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    support = np.arange(nonzeros) * p // max(nonzeros, 1)
    coef = np.zeros(p)
    coef[support] = 1.0
    variance = (correlation ** np.abs(support[:, None] - support)).sum() / snr
    if unit_columns:
        X /= np.linalg.norm(X, axis=0)
        variance /= n
    return X, X @ coef + np.sqrt(variance) * rng.standard_normal(n), coef


def diabetes() -> tuple[Vector, Vector]:
    """Return the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), centred.

    Examples
    --------
    >>> diabetes()[0].shape
    (442, 10)
    """
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True)
    return X - X.mean(axis=0), y - y.mean()


def diabetes64() -> tuple[Vector, Vector]:
    """Return `diabetes` with all products of two columns but the square of sex, centred.

    Examples
    --------
    >>> diabetes64()[0].shape
    (442, 64)
    """
    X, y = diabetes()
    pairs = [(i, j) for i in range(10) for j in range(i, 10) if (i, j) != (1, 1)]
    X = np.column_stack([X, *(X[:, i] * X[:, j] for i, j in pairs)])
    return X - X.mean(axis=0), y

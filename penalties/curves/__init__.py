"""Functions rho(t) of one magnitude t >= 0: from a SymPy formula to numbers and CVXPY atoms."""

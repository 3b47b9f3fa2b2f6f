"""CVXPY models with penalty atoms, seen as functions of one vector of numbers."""

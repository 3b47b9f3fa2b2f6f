"""Penalties on SymPy symbols: the terms again, with exact weights and without a branch on data."""

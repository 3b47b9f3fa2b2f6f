"""Settle a conjecture by looking for a counterexample."""

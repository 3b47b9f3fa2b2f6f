"""What a statement is made of: a case, comparisons, and a counterexample."""

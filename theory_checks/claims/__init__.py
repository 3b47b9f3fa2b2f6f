"""State a claim, and run it on instances to reach a verdict."""

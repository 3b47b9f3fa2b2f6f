"""What a run found, and how each medium shows it."""

"""Run a statement on symbols, and read off what it assumes and what it asserts."""

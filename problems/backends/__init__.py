"""Solving one convex subproblem: on a kernel, on a conic solver, or with integers on SCIP.

Only these files touch a solver's raw data and statuses.
"""

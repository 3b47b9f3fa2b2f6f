"""How problems are solved.

A method is a generator of `Step`s over `Subproblems`; `driver.run` turns it into an answer, and
alone deals with limits, progress, Ctrl-C and the status.
"""

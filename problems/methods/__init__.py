"""How problems are solved: one file for each public method, and the `table` of them.

A method takes a `task.Task`, and yields steps as it solves subproblems on the task's backend.
`driver.run` feeds them to the checkpoint, and alone deals with limits, progress and Ctrl-C.
"""

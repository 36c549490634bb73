"""Parameter sweeps: one study over a grid or a list of values, with repeats.

A *case* is one set of swept values, and a *run* is one repeat of a case, with a run folder of its
own. Its seed and its folder follow from its values alone. So runs can be made in any order, by any
number of jobs and ranks, and a sweep that grows keeps what it has.

`plan` lists the runs, `run` shares them among the tasks of a job array and among teams of ranks,
and `table` stores their outcomes and sums them up, one row a case.
"""

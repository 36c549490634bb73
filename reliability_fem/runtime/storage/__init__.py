"""Run folders: the journal of solves, and the stored result.

A run is resumed by replay, as a database is from its log. Every solve is appended to the `journal`.
A later attempt starts the method again from its seed, and finds each point that it asks for there.

That is sound only for the same run of the same model. The `fingerprint` compares what can be
written down, such as options and distributions. The model is code, so a few `check_points` are
solved again instead. `folder` does both and holds the lock; `results` stores and loads a finished
run through `serialize`; `files` has the format's version. docs/run-folders.md gives the format.
"""

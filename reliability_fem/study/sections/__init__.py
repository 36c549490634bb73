"""From a study's tables to a `Problem`, with errors that name the table at fault.

`model.build_problem` starts from the ``kind`` of ``[model]``: a benchmark, a Python function, or a
finite element model, whose tables `fem` reads. `inputs` reads the random inputs of any kind, and
`user_code` loads the user's Python file. Nothing here solves, and DOLFINx is loaded only for a
finite element kind.

To add a key, give it to the object that the table builds, list it in this package's tuple of that
table's keys if there is one, and add it to the index in docs/study-files.md.
"""

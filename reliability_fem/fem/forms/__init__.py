"""Models that are written as UFL forms, or as any solve: the user's own, and ours.

`own` calls a model's function with a `context`. What it returns, `forms` or a solve, always runs on
the `plain` path, with `readers` for its quantities. Where `terms` finds the forms linear in the
field, `batch` assembles them once and `lane_readers` does the same for the quantities.
`convergence` keeps a failed solve from passing for a sample.
"""

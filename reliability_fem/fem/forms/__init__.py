"""Models that are written as UFL forms, or as any solve: users' own, and the built-in ones.

`user_model` calls a model's function once a level, with a `context` whose coefficients each sample
overwrites. What it returns, `forms` or a solve, can always be run by the `per_sample` solver, with
`functionals` for its quantities. Where `linearity` finds the forms linear in the field, `batch`
assembles them once, and `batch_functionals` does the same for the quantities.

A user's code runs through `user_code`. There `convergence` keeps a failed solve from passing for a
sample, and `communicators` keeps ranks from waiting on each other. After a failure, `recovery`
restores the solver.
"""

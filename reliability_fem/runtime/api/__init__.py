"""The entry points that run a method, and the steps of a run on rank 0.

`estimate` runs any method on a problem. `update` builds a method from an old result and runs that.
`smc` samples a density, and needs only the ranks. All three are collective: every rank calls them
alike, and gets the same result or the same error.

A run wraps the problem in `levels`, lets the method work, has `failed_solves` weigh what could not
be solved, and turns the method's estimate into a result in `build_result`.
"""

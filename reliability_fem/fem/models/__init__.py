"""The built-in models: `darcy` for groundwater, `diffusion` for heat, `elasticity` for solids.

Each is a frozen record of keywords and an `interface.Model`. Diffusion and elasticity are only
their `weak_form`, and are solved as a user's forms would be. To add such a model, write its weak
form, hand that to `common.built_in_solver`, and check its names in ``check``. Darcy flow has
solvers of its own, since its mixed form is not positive definite.
"""

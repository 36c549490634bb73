"""Time stepping and Newton's method, for any spatial solver.

Nothing here knows a mesh or a matrix. A state is an array whose last axis holds the samples, one or
a block of them, and the solver passes in functions that work on such arrays. A `Clock` makes each
sample's `Schedule` of implicit stages, `integrate` goes through it, and `integrate_back` does so
for the adjoint. For a linear problem, a `projection` finds the last stage in far fewer solves.
`newton` solves nonlinear equations.
"""

from reliability_fem.fem.stepping.clock import Clock
from reliability_fem.fem.stepping.integration import Trajectory, integrate, integrate_back
from reliability_fem.fem.stepping.nonlinear import newton
from reliability_fem.fem.stepping.schedule import Schedule, Stage

__all__ = ["Clock", "Schedule", "Stage", "Trajectory", "integrate", "integrate_back", "newton"]

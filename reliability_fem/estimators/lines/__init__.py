"""Line sampling: the probability along one direction is integrated, and only the rest is sampled.

A line that runs towards failure and enters it at the distance c holds ``Phi(-c)``. Where the limit
state is nearly a plane, all lines hold nearly the same, so a few dozen give the probability, at
two solves each, however small it is and however many inputs there are.

- `modes` finds a direction for each failure mode, on the level that `directions` chooses.
- `fits` and `regression` fit a paraboloid to the lines and gradients so far, and `surface` draws
  lines where that says.
- `roots` finds where lines enter failure.
- `groups` draws lines and chooses those for each level, and `telescope` solves them.
- `sampler` runs a batch of groups, and learns from it.
- `fallback` turns to importance sampling where lines do badly.
- `mean` makes an estimate and an interval of them.
- `method` has the options, and the run.

Koutsourelakis, Pradlwarter and Schueller (2004), Reliability of structures in high dimensions,
part I, Probabilistic Engineering Mechanics 19.
"""

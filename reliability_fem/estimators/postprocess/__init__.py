"""What a run's samples say beside the probability.

Weighted failing points are a sample of the inputs given failure. The questions that follow "how
likely?" are means over that sample, and so take few further solves or none.

- `sensitivity`: which inputs matter, and the probability's derivatives by their moments.
- `design_points`: the most likely way to fail, for each failure mode.
- `components`: which of a system's limit states fail, and how sure that is.
- `mesh_error`: what finer meshes would change, from draws that were solved on several levels.

All work in standard normal space; the runtime converts to physical units. docs/results.md tells
users how to read each.
"""

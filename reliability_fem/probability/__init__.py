"""The Monte Carlo tools that the methods share. They know nothing of models or runs.

A point is a row of standard normal inputs, and a density is given as its ratio to the standard
normal one, so that nothing underflows in hundreds of dimensions.

- To weight and resample points: `weights`. To choose how far the next density may lie: `tempering`.
- To move them within a density: `mcmc`. To fit a density to them: `mixtures`.
- To find failure without reading g's values: `inflation`.
- For an error bar: `genealogy` if the points are related, then `intervals`.

Chopin and Papaspiliopoulos, "An Introduction to Sequential Monte Carlo" (Springer, 2020).
"""

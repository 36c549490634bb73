"""Weights, resampling, densities and Markov chain kernels that the methods share."""

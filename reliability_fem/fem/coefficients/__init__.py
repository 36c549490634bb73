"""Random fields as the coefficients of a model on a mesh hierarchy."""

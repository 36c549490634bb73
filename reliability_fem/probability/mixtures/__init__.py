"""Mixture densities that can be fitted to a weighted sample in hundreds of dimensions.

A full covariance has d^2 / 2 parameters, more than a sample of failures can fix. Both families here
have O(d) for each component, and give their density as a ratio to the standard normal one.

- `gaussian`: isotropic but for a few axes; `gaussian_fit` fits it to the groups that `clustering`
  finds. Use it for importance sampling, where the weights must stay bounded.
- `vmfn`: a direction times a radius, fitted by EM. Use it to propose moves of Markov chains
  (Papaioannou, Geyer and Straub, Reliab. Eng. Syst. Saf. 191, 2019).
"""

"""Sequential Monte Carlo for rare events: a small probability as a product of large ratios.

Densities ``p_t = f_t phi / Z_t`` lead from the prior, with f = 1, to failure, with ``1[g <= 0]``.
Then ``P = Z_T`` is the product of ``Z_t / Z_(t-1) = E[f_t / f_(t-1)]`` under ``p_(t-1)``. Each
stage estimates one ratio from its particles, resamples them, and moves them by Markov chains.

- `subset`: f is the indicator of ``g <= threshold``. It reads only the order of g's values, and is
  the cheaper for a rough answer (Au and Beck, Probab. Eng. Mech. 16, 2001).
- `sis`: f is ``Phi(-g / width)``. Its fitted proposals scatter less where failure has a few smooth
  modes (Papaioannou, Papadimitriou and Straub, Struct. Saf. 62, 2016). `population` is its stage.
- `outcome` turns a run into an estimate with its interval and warnings.
- `cross_check` looks for the failure modes that g does not lead to.
"""

"""The failure probability given measurements y of the model's response r(u).

With normal noise the likelihood is ``L(u) = exp(-|(r(u) - y) / noise_std|^2 / 2)``, and
``P(failure | y) = E[1[g <= 0] L] / E[L]`` under the prior. `method` raises the power of L from 0 to
1, and then goes on into failure as SIS does. Precise measurements make the posterior thin in a few
directions: `subspace` finds those, and `kernel` takes steps that suit them (after Cui, Law and
Marzouk, J. Comput. Phys. 304, 2016). For a density with no failure event, see `inference.smc`.
"""

"""Markov chain Monte Carlo in standard normal space, with all chains in one batch of solves.

`chains` has the Metropolis step and the local proposals, which suit any target and dimension but
move slowly. `kernels` turns weighted particles into an even sample: by those steps, or by
independent proposals from a fitted mixture, which forget their seed at once where the fit is good.

Papaioannou, Betz, Zwirglmaier and Straub, "MCMC algorithms for subset simulation", Probab. Eng.
Mech. 41 (2015).
"""

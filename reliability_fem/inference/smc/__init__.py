"""A sequential Monte Carlo sampler for any density pi of up to about ten parameters.

Points take random-walk steps from x to x' with density q, and none is rejected. Each weight is
multiplied by ``pi(x') L(x | x') / (pi(x) q(x' | x))`` instead. Any backward density L is valid, and
the true law of x given x' gives the most even weights (Del Moral, Doucet and Jasra, J. R. Stat.
Soc. B 68, 2006). `l_kernels` fits that law, and `sampler` runs the loop and pools its iterations.
"""

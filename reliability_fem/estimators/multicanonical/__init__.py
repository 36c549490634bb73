"""Multicanonical Monte Carlo: the whole distribution of the output, far into its tail.

Cut the range of g into bins with probabilities Theta. Under the density ``phi(u) / Theta(g(u))``
every bin is equally likely, so a rare one is known as well as a common one. Theta is unknown, so
each iteration samples with the last estimate of it, and the histogram gives the next.

`method` holds the options and the loop. `pooled` is the scheme to use: it combines all iterations
by `wham`. `literal` is the scheme as printed, for comparison. Chen and Li, "A subset multicanonical
Monte Carlo method for simulating rare failure events", J. Comput. Phys. 344 (2017).
"""

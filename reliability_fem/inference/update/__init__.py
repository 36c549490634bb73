"""Bringing a finished run to new input distributions.

A solve depends on the point, and not on how likely that point is. So when the inputs' density goes
from p to q, the old points still count, with the weights q/p::

    P_q = E_p[1_F q/p].

That fails where q has mass that p's sample never reached, and new solves must make up for it (Zhang
and Shields, "Probability measure changes in Monte Carlo simulation").

For a plain sample, `measure_change` has the paper's four strategies, and `density_ratio` says which
can work. For a run of any method, `input_change` compares the distributions, `reuse` reweights and
adds estimates, `planning` chooses the cheapest strategy that is sound, and `method` carries it out.
"""

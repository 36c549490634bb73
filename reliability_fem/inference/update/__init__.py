"""Bringing a finished run to new input distributions.

`input_change` compares the distributions, `reuse` reweights and adds estimates, `planning` chooses
the cheapest strategy that is sound, and `method` carries it out.
"""

"""Multicanonical Monte Carlo: the whole distribution of the output."""

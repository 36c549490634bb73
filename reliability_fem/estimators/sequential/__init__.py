"""Subset simulation and sequential importance sampling."""

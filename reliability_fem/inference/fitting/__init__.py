"""Choosing and fitting a distribution to data."""

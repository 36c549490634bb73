"""Mixture densities for importance sampling."""

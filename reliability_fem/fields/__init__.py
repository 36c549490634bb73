"""Covariances, Karhunen-Loeve expansions and conditioning."""

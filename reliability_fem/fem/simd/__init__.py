"""Arithmetic on several samples at once."""

"""Gaussian random fields: covariances, conditioning and Karhunen-Loeve expansions.

Everything here has unit variance and knows only points and volumes, never a mesh.
"""

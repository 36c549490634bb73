"""Sharing solves among MPI ranks."""

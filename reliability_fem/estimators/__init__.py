"""Rare-event estimators. NumPy and SciPy only: no DOLFINx, MPI, files or printing."""

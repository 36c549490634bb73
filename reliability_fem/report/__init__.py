"""Plots of a result, and the self-contained pages that show them. Needs no DOLFINx."""

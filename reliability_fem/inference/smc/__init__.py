"""Sequential Monte Carlo sampling of a posterior density."""

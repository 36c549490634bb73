"""Study files, sweeps, plots and the report."""

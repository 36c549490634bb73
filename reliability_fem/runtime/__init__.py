"""What wraps the seam for every method: MPI, failed solves, the journal and progress."""

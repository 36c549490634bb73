"""What a run's draws say beside the probability."""

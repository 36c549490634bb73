"""From data to inputs: SMC, distribution fitting and measure change."""

"""Monte Carlo studies: draw, fit, tally, and spread the work."""

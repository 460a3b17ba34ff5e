"""Monte Carlo studies of the exported controller."""

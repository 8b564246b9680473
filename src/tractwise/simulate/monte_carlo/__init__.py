"""Monte Carlo simulation of diffusing spins in a substrate."""

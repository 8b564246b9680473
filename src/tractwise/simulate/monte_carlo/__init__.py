"""Monte Carlo simulation of spins among walls."""

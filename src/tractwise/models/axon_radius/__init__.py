"""Axon radius, by Markov chain Monte Carlo."""

"""Estimating susceptibility distortion."""

"""Removing Gibbs ringing."""

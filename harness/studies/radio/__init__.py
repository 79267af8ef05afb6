"""Simulated radio paths, for the location studies and tests."""

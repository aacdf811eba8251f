"""Simulation studies and survey design."""

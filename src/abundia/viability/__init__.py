"""Projections, scenarios and risk."""

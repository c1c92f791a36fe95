"""Batches of fitted data sets: escalation, curves, limits and diagnosis."""

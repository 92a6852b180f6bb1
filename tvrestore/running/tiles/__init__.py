"""Overlapping tiles: one driver, and the ways to schedule it."""

"""Measuring an image's noise, and its camera's gain and offset."""

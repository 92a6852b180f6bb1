"""The non-local stage after TV."""

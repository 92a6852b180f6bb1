"""Pictures with a truth: real ones, and simulated cameras and microscopes."""

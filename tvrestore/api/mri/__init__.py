"""The public calls for MRI."""

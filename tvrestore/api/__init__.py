"""What users call, with its arguments and its result."""

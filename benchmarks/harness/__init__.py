"""What all benchmarks share: arguments, timing and tables."""

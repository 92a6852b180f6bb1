"""What every layer may use: kinds of array, checks, warnings, safe writing and the host."""

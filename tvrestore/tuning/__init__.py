"""The automatic weight: two fast rules for TV, and a hold-out search for all else."""

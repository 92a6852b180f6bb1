"""Comparisons of solvers and the benchmark table, with their stored formats."""

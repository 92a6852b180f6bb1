"""The papers' problems that are not images."""

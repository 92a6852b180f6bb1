"""`make gpu`, and what can be counted without a GPU."""

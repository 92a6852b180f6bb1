"""The automatic weight: a file for each rule, and the trial solves that they share."""

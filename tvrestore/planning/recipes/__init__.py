"""A recipe for each kind of job, from a survey and the options to a draft."""

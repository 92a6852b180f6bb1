"""A model and its data as terms and operators, in the forms that the solvers take."""

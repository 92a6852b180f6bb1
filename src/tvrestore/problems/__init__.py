"""Applications, stated as terms and operators."""

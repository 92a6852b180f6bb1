"""Linear maps: apply, adjoint and a bound on the norm."""

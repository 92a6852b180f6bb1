"""Convex terms: value, prox, conjugate prox and gradient."""

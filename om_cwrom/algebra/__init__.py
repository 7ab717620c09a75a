"""Sparse linear algebra for any family: one way to factor, and one to find a proven lowest eigenvalue."""

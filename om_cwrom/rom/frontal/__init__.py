"""A multifrontal Cholesky factorization of the port system, whose elements are the instances."""

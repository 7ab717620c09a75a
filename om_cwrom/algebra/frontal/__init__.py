"""A multifrontal Cholesky factorization of a sum of small matrices, in blocks of 4 × 4."""

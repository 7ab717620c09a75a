"""Online numerics: numbering, assembly, Cholesky and stress. No OpenMDAO here."""

"""Which reference component goes where, and how it is held and loaded."""

"""The plane family: lattices that are cut from a plate."""

"""Solves, stresses and modes."""

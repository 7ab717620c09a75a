"""Shaded views of a solid, made without a screen or a graphics card."""

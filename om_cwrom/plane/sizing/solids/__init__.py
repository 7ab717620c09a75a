"""A frame's real outline, its mesh, and what is measured on them. No OpenMDAO here."""

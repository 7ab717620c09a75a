"""Solid plates against a volume's flat faces: their shape, their mesh, and how they answer to feet and bolts."""

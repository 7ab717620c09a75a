"""``SizingGroup``, and a Problem that has one."""

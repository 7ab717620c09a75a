"""A plane design: how it is judged, stored, described, drawn and exported."""

"""How a space design is measured, stored, described, drawn and exported."""

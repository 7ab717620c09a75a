"""What is written: the stored formats, exports, pictures and the report."""

"""The case file, the stored formats, the output folder and the report."""

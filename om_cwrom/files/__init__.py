"""What is read and written: case files, results, pictures, exports."""

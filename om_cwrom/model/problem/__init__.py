"""Reading the requirements from a user's Problem, and running its components on a finished design."""

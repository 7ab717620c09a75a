"""What a user's Problem asks of a design, and how to evaluate that on a finished one."""

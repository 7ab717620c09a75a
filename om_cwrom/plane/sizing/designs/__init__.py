"""What a sized design adds to any plane one."""

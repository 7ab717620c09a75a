"""The solid that a graph and its diameters make: its sizes, its collisions and its surface as triangles."""

"""The two methods that choose a layout: by a threshold, and by a search."""

"""The search over a few named numbers of any loop, by simulation alone."""

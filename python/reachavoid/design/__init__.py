"""From a number to a design: why runs fail, how far a parameter can move, and a report."""

"""The best controller, as a table, and the ceiling that no controller passes."""

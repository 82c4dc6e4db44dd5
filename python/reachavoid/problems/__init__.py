"""The classes from which users build a problem, and simulation."""

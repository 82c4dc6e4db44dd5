"""The public calls that run a method or the checker, and what they return."""

"""The closed loop in floating point: one step and one classifier, for NumPy or compiled."""

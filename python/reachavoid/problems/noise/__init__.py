"""Noise as users give it, and its lowering to independent laws."""

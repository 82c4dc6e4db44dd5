"""Polynomial certificates: where their conditions apply, and what they say."""

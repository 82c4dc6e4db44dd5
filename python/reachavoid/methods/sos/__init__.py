"""Polynomial certificates: choosing a program, solving it, and having it checked."""

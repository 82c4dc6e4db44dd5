"""Engines propose solutions of SOS programs. Nothing that they say is trusted."""

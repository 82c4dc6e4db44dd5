"""Polynomials from elsewhere, in the paper's terms: reading them, and finding what they prove."""

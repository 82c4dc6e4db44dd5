"""The trusted part of piecewise certificates. docs/piecewise.md derives every bound used here."""

"""The conditions of polynomial certificates, and their checker. docs/sos.md derives them."""

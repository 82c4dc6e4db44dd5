"""Controllers with certificates. The search is untrusted: only `verify` gives bounds."""

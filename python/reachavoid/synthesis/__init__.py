"""Controllers with certificates. The search is untrusted: only `verification` gives bounds."""

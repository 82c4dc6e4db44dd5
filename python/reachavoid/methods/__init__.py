"""The search for proofs. Nothing that it finds counts until `proofs` has checked it."""

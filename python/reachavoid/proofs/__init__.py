"""The trusted core: all that a certified number depends on, and nothing else."""

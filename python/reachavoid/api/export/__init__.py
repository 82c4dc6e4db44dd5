"""A controller as source code that stands alone. The command's help imports this module."""

LANGUAGES = ("c", "python")

"""The trusted core. It imports no engine and believes nothing that it has not proved."""

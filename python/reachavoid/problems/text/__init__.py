"""Problems as text: TOML, expressions and spelling."""

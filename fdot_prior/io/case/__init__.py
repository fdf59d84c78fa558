"""The case file: TOML, overrides, and errors that name the line."""

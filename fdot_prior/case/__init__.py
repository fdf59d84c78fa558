"""The case file: its sections, its TOML, overrides, and errors that name the line."""

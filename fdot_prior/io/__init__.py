"""The case file, one reader per format, and the result folder."""

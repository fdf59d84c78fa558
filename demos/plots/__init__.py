"""The drawing code of the demos."""

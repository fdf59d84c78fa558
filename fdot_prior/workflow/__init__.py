"""What the commands do: case -> problem -> result -> files."""

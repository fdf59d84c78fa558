"""From an image to numbers: inclusions, tissues, and the result."""

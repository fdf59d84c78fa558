"""What stands between light and numbers: fibres, cameras, and their readings."""

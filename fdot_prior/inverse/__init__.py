"""The inverse problems of fDOT, and their defaults."""

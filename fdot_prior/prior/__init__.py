"""The penalty R(f), its matrix M_f, and the priorconditioners that invert it."""

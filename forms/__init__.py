"""The weak forms, in pure UFL. Equation numbers are those of the paper."""

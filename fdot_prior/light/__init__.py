"""Light in tissue: the optics, how optodes couple, the fields, and the operator A."""

"""One file for each kind of equipment: its parameters, equations and audit."""

"""The park: one file for each kind of equipment, with its parameters, equations and audit."""

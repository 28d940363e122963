"""Compiled twins of the functions of `plain`, under the same names. Read those first."""

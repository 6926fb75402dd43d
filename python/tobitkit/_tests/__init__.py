"""Specification tests, restrictions and the diagnosis."""

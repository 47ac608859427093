"""Petrophysics."""

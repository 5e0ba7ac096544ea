"""Liars, and the checks that expose them."""

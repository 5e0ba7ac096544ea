"""Figures. Each takes results and gives a `Chart`, or `None` if there is nothing to see."""

"""Scenario, to nodes, to simulation, to result."""

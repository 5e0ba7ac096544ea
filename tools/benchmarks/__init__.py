"""Benchmarks. Each measures dsrnet and a yardstick in one run, and gives their ratio."""

"""Seeded recordings with known sources, for tests, the demo and tutorials."""

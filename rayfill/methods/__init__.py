"""The ways to build a design."""

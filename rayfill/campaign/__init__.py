"""Runs of a user's simulator."""

"""Stores and space files."""

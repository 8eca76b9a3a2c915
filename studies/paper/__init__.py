"""Reproduce Nogales Gómez, Pronzato and Rendas (arXiv:2106.05833), whole or part by part."""

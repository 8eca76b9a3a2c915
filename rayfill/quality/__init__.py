"""How well the prefixes of a design cover their domain."""

"""Named factors and the constraints that link them."""

"""The sets to be covered, and well-spread points of them."""

"""The monotone schemes, each a class in its own file."""

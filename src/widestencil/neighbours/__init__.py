"""Finding each node's neighbours, and its ring."""

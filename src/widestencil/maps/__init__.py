"""Optimal transport, and the adaptation of meshes by it."""

"""Domains, clouds, boundaries and mesh files."""

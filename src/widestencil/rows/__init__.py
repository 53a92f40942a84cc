"""Turning neighbours into rows of weights."""

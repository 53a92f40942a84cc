"""The linear solve of a Newton step."""

"""The operators and terms that equations see."""

"""Newton, Euler and the filter."""

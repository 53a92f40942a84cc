"""Newton, Euler, the linear solves and the filter."""

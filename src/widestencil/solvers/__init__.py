"""Newton, Euler, the filter, regimes and time steps."""

"""The catalogue of equations, and boundary conditions."""

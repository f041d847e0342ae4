"""The general engine follows boxes and zonotopes through any equations, with JAX."""

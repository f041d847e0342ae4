"""What stands between a problem and a machine: playing plans, drivers and sensors. No JAX."""

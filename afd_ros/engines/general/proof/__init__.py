"""These modules decide whether a plan is safe, and which modes it tells apart."""

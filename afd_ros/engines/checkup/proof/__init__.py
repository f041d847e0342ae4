"""These modules decide whether a check-up is safe, and which modes it tells apart."""

"""These modules rule out the modes that measurements contradict, and size the others."""

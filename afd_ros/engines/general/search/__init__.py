"""These modules propose inputs, for `proof` to decide on."""

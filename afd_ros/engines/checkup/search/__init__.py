"""These modules propose a check-up's inputs, for `proof` to decide on."""

"""Proposes a baseline's rounds, for `proof` to decide on."""

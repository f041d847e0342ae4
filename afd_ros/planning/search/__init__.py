"""Proposes inputs for any problem. It may be rough, since `proof` has the last word."""

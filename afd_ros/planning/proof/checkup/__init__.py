"""The proofs for a check-up, whose equations need no compiled code."""

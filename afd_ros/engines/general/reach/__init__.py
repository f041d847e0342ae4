"""These modules compute reachable sets soundly, for both the proofs and the judge."""

"""The sound core, shared by the certificate and the pruner. docs/method.md has the proofs."""

"""The sound core, shared by the certificate and the pruner. docs/proofs.md has the proofs."""

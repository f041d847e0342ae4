"""The search proposes, and the certificate decides."""

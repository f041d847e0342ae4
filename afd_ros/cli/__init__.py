"""The `afd` command."""

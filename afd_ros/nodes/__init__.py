"""The nodes, one to a file. docs/nodes.md lists their topics and parameters."""

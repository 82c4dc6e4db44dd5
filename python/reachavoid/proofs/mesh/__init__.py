"""The checker of mesh certificates. docs/mesh.md has the argument, and the order of reading."""

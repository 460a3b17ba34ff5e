"""C templates of the exported firmware."""

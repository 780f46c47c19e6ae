"""One module or package per kind of file. Nothing here imports JAX."""

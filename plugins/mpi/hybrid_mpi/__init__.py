"""One inverse problem over many MPI processes."""

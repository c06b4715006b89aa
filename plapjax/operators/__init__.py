"""What the solvers work on: graphs, signed graphs, meshes and matrices, behind one interface."""

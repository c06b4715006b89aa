"""From eigenvectors to clusters: spectral cuts, discrete refinement, and the choice of criterion and k."""

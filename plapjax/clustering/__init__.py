"""From eigenvectors to clusters: spectral cuts, discrete refinement, and the estimators."""

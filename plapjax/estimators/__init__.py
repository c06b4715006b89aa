"""Everything that speaks scikit-learn."""

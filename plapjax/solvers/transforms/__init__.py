"""How a solve meets JAX: the one runner, precision and batching, and the derivative."""

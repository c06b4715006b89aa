"""How a solve meets JAX: float64 in any program, batching, compiling and warnings."""

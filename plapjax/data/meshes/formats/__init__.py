"""The readers, each from the bytes of a file to its `Contents`. They import no JAX, so that they start quickly."""

"""Meshes from files, and to them."""

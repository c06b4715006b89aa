"""Meshes of simplices: their linear elements, their topology, and some standard shapes."""

"""The ground state: its lower bound, and the way out of a wrong well."""

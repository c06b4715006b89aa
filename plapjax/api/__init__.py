"""The entry points and their results. Arguments are checked here, and nowhere below."""

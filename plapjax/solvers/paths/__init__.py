"""The way from p = 2 to the target: the driver, continuation, further starts, and the branches of higher pairs."""

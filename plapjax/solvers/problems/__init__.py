"""The eigenproblem and the source problem, as siblings behind the interface that the driver and the steps ask."""

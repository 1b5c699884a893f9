"""The reference policies: one folder for each system, and the solvers that they share."""

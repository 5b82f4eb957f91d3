"""The composite solvers. Each file holds one method, or one part that several share."""

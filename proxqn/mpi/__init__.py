"""Operators and vectors spread over MPI ranks. The entry points import this only for pylops-mpi objects."""

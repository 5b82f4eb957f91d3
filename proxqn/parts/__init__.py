"""What methods are built from: curvature pairs, searches, continuation and small solvers."""

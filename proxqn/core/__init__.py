"""A checked problem, the loop that runs a method on it, and the tests that stop the loop."""

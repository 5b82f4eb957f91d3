"""What users call: one method a file, and the entry points that pick a method or run it several times."""

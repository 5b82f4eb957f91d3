"""The way from a user's call to a `Result`."""

"""What every other package rests on: argument checks, protocols, vector spaces and the team of processes."""

"""From trace headers to gathers with positions. Nothing here knows of bytes or methods."""

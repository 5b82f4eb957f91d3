"""From arrays with dead traces to filled arrays. Nothing here knows of files or headers."""

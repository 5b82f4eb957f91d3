"""Between bytes and traces with their headers. Nothing here knows of geometry or methods."""

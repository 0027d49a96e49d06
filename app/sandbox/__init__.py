"""The child processes in which the API opens users' files."""

"""The hybrid command, and the files it reads and writes."""

"""One reader for each format of volume or surface. `io.volumes` chooses among the former."""

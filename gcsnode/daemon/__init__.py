"""The real driver of the core: sockets, timestamps, references and services, under trio."""

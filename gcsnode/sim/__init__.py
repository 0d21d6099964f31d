"""The virtual driver of the core, and the theory that checks it."""

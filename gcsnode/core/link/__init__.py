"""Everything that concerns one neighbour."""

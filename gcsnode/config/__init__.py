"""Everything that users write for gcsnode: configurations, keys, addresses and topologies."""

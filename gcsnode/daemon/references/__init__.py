"""Drivers that read real time from outside the cluster. `follow.follow_reference` runs one."""

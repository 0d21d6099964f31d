"""The daemon's replies, for people.

A daemon that has not been restarted since an upgrade lacks the newer keys, so those are optional.
"""

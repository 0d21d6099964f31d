"""Timestamps from network cards. A card's clock is only read, so that ptp4l may steer it."""

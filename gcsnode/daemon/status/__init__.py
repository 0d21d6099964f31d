"""What the daemon says of itself: the control socket, its answers, problems and metrics."""

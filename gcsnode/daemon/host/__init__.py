"""What the daemon keeps on its host: the run folder, the state file, the log and systemd."""

"""What the daemon and its clients exchange."""

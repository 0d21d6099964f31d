"""What people type, and what it refers to."""

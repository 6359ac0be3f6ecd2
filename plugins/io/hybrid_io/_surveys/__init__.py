"""Travel-time surveys."""

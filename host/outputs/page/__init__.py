"""Results as a live page: a read-only server, and what it sends to a browser."""

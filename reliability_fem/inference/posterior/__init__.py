"""The failure probability given measurements of the response."""

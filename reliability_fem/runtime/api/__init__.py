"""The entry points that run a method."""

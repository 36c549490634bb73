"""Methods that approximate the limit state around a design point."""

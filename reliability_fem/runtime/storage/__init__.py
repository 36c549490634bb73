"""Run folders: the journal of solves, and the stored result."""

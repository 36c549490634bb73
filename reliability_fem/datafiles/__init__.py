"""Columns of numbers from the tables that laboratories and spreadsheets save."""

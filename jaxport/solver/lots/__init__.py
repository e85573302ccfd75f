"""Whole lots and their fees, as a step that follows a search in continuous weights."""

"""Whole lots and their fees, as steps that follow a search in continuous weights."""

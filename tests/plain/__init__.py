"""The papers' methods in plain NumPy, one portfolio at a time. They share no code with jaxport.

Where a paper is silent they make the choices of docs/reference/algorithms.md.
Each `run` gives its final portfolios as rows.
"""

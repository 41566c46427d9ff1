"""Figures, the HTML page and the wording of a result."""

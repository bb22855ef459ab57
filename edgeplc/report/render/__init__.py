"""Writes a report as HTML, CSV, SVG or PDF.

Start at `document`, the types that a report is made of. `output` writes them out.
"""

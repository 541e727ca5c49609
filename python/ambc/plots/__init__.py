"""Figures, the inspection sheet and the live dashboard."""

COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")  # Okabe and Ito's
BACKSCATTER, DIRECT, SOFT_BITS = COLOURS[:3]
PICTURES = (".png", ".pdf", ".svg")

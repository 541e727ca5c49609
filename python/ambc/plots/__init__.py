"""Figures. They are given numbers, and compute none."""

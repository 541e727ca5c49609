"""Bytes to bits and back: packets that span slots, survive gaps, and are never delivered wrong."""

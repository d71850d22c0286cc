"""Repeated sampling from a frame."""

"""Detector response on arrays."""

"""Poisson brackets on named blocks."""

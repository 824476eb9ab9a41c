"""Lie algebras, their groups, metrics and actions."""

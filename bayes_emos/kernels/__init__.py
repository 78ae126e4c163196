"""Compiled numerics on plain arrays: special functions, and losses with their gradients."""

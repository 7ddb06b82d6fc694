"""Compiled recursions: arrays in, arrays out, one recursion a file."""

"""Changing keys and certificate authorities without locking anybody out."""

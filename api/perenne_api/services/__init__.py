"""What the command line and HTTP share, where the calculation meets the store.

Like those of `perenne_db`, these functions take the acting user and enforce permissions themselves.
"""

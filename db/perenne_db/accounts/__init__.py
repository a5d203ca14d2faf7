"""Accounts that an identity provider vouches for, and people who leave."""

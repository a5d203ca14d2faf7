"""Users and their tokens, those that an identity provider vouches for, and people who leave."""

"""From history and market quotes to parameters and shocks.

Each study has a package of its name, with its keys in `settings.py`. They share `history`,
`sectors` and `bootstrap`, and import nothing from one another.
"""

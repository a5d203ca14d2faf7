"""The manual as a site that needs no network.

Its Markdown ships with the package and is drawn when it is asked for, so nothing is built.
"""

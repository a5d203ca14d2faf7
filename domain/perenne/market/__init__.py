"""Curves, scenario generators and their tests."""

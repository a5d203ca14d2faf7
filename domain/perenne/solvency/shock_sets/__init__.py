"""Shocks other than the regulatory ones. They stand beside the SCR and never enter it."""

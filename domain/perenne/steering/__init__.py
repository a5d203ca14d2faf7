"""Steering the company: what each part costs in capital, what trades would do, and the best."""

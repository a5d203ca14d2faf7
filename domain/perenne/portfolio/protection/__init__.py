"""Borrower and term cover, whose flows are the same in every scenario."""

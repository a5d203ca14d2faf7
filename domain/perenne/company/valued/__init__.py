"""A company once its funds are projected: what `value` reads its figures from."""

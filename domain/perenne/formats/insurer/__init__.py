"""The insurer's own files: contracts, holdings, funds and experience."""

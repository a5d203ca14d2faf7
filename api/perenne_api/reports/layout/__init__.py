"""How blocks are laid out, in whatever format: tables as cells, waterfalls as bars, and charts."""

"""One module for each kind of study. Each exposes a `KIND`; `core` finds them by name."""

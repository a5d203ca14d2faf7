"""Forms drawn from typed settings: `shapes` reads the types, `entries` the text, `fields` draws."""

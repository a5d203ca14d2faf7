"""How identifiers, keys, sentences and numbers are written for a reader."""

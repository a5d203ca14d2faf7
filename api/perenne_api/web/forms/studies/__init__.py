"""The forms of studies: their layouts, their starting values, and changes chosen from lists."""

"""The guided import: templates, a file that waits, what it holds, and its mapping."""

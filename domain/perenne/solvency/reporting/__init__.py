"""What is written of a solvency position: its warnings, its tables and the templates."""

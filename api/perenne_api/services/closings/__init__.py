"""A closing's work that needs the calculation or the reports: its studies, runs and paper."""

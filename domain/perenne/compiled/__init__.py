"""What the compiled calculation is written with: functions, records and lanes."""

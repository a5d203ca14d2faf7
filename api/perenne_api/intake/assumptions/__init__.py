"""The assumptions in words and grids, for the workbench and for the workbook."""

"""How data enters through the workspace: `tables` by guided import, `assumptions` in grids."""

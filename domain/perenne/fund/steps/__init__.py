"""The compiled steps of the fund's year. `year.project_block` puts them in order."""

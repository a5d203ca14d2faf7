"""The risk modules: each scenario's size, its charge, and their aggregation to the basic SCR."""

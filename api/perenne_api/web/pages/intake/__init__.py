"""From files to a first valuation: the guided import, the workbench, and the `road` along them."""

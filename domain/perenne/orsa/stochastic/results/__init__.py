"""From the valued paths to tables, each probability and quantile with its interval."""

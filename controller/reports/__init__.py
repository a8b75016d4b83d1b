"""HTML reports and figures, made from the tables of `experiments`."""

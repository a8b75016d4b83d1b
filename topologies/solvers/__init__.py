"""Routes over links of unequal bandwidth: lanes for coding, the baselines that only copy, and the bound on them all."""

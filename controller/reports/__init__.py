"""The report of one run, and the parts that a sweep's report shares."""

"""Fails unless the last `pytest --cov` took 95% of the branches in each of the measured folders.

coverage's own threshold counts lines in, and all folders together.
"""

import json
import sys
import tempfile

import coverage

LEAST_PERCENT = 95

measured = coverage.Coverage()
measured.load()
with tempfile.NamedTemporaryFile("r") as report:
    measured.json_report(outfile=report.name)
    files = json.load(report)["files"]

percents = []
for folder in measured.get_option("run:source"):
    summaries = [file["summary"] for path, file in files.items() if path.startswith(folder)]
    taken, total = (sum(summary[key] for summary in summaries) for key in ("covered_branches", "num_branches"))
    percents.append(100 * taken / total)
    print(f"{folder}: {taken} of {total} branches, {percents[-1]:.1f}%")
sys.exit(min(percents) < LEAST_PERCENT and f"Each folder needs {LEAST_PERCENT}%; `coverage report -m` lists the gaps.")

"""Defects that the tests must catch: one edit each, and the test that should then fail.

The numbers are those of the invariants in docs/architecture.md.
"""

from defects import delivery, plans, secrecy, verdicts

DEFECTS = [*secrecy.DEFECTS, *delivery.DEFECTS, *plans.DEFECTS, *verdicts.DEFECTS]

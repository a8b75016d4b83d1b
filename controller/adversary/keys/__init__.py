"""The referee's tests of the keys. docs/verdicts.md adds up their chances of a false alarm."""

"""The checker: all that a sceptic has to read. docs/background/proof.md derives what it relies on.

It takes a record, works out its own numbers from the problem that the record states, and alone decides whether a plan
is verified, what bound holds, whether no plan exists, and what tests have shown. It searches for nothing, and a wrong
certificate can only make it say less. Start with `record.py`, and then `checker.py`.
"""

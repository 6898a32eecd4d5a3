"""The checker: all that a sceptic has to read. docs/background/proof.md derives what it relies on.

It takes a problem's data, a plan and a certificate, and alone decides whether the plan is verified, what bound holds
and whether no plan exists. It searches for nothing, and a wrong certificate can only make it say less. Start with
`checker.py`.
"""

"""Solutions of linear equations that are too long to store in a certificate, and are worked out again instead.

A sceptic need not read this folder. The checker tests each solution as it tests a certificate, so a wrong one can only
make it say less. Nothing here optimises.
"""

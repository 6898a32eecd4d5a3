"""Searches that know no kind of problem. Nothing that they find is believed until `relopt.verify` has checked it."""

"""Upper bounds on the expected score of every causal policy, by information relaxation.

This is research code, and no part of the package. `docs/ceiling.md` explains the method.
"""

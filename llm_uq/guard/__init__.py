"""Decide what happens to an answer, and make the promise that backs it.

Three functions do so for every interface: `policy.decide`, `coverage.why_not_covered` and `certify.certify`.
"""

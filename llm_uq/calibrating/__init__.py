"""Gather labelled rows from a run or from the service's record, and make a calibration of them."""

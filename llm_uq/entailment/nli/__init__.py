"""Trained entailment models, and their fast forward passes."""

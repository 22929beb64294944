"""AUROC and the other figures that rate a score, with their intervals and tests."""

"""What language models and entailment models share: fetching a checkpoint, and fast dense layers."""

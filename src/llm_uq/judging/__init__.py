"""Is the answer correct? LLM judges and word matching; also an LLM as the judge of entailment."""

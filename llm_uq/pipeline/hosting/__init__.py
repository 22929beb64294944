"""Run a benchmark on one GPU host, where vLLM serves one model at a time."""

"""The backend for GGUF files, on an embedded llama.cpp."""

# Ollama:  ollama pull llama3.2
# It gives one answer per request, so the samples are topped up one by one. Its OpenAI route takes top_k
# and repeat_penalty from the Modelfile alone, so set them there (0 and 1) to follow the protocol.
out: ../runs/ollama
models:
  - name: llama3.2
    base_url: http://localhost:11434/v1
    concurrency: 4
datasets: truthfulqa
limit: 100
judges: consistency

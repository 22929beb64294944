# OpenAI's API. Export OPENAI_API_KEY, and see the cost first:  llm-uq run configs/openai.yaml --dry-run
out: ../runs/openai
models:
  - name: gpt-4.1-mini # reasoning models refuse a temperature, and cannot follow the protocol
    base_url: https://api.openai.com/v1
    api_key_env: OPENAI_API_KEY
    concurrency: 16
datasets: simpleqa_verified
limit: 200
judges: consistency
judge_model:
  name: gpt-4.1
  base_url: https://api.openai.com/v1
  api_key_env: OPENAI_API_KEY
  concurrency: 16

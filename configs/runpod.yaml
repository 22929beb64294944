# A Runpod serverless vLLM endpoint. Put your endpoint's id in the address, and export RUNPOD_API_KEY.
out: ../runs/runpod
models:
  - name: mistralai/Mistral-7B-Instruct-v0.3
    base_url: https://api.runpod.ai/v2/YOUR_ENDPOINT_ID/openai/v1
    api_key_env: RUNPOD_API_KEY
    timeout: 1200 # seconds; the first request waits for a cold start
    concurrency: 32
datasets: squad_v2
limit: 200
judges: consistency

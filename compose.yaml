# Two services behind one address, on one database. docs/production.md says how to start them.
x-service: &service
  build: .
  restart: unless-stopped
  stop_grace_period: 40s
  environment:
    LLM_UQ_MODEL: ${LLM_UQ_MODEL:?}
    LLM_UQ_BASE_URL: ${LLM_UQ_BASE_URL:?}
    LLM_UQ_API_KEY: ${LLM_UQ_API_KEY:?}
    LLM_UQ_ADMIN_KEY: ${LLM_UQ_ADMIN_KEY:?}
    LLM_UQ_RECORD: postgresql://uq@database/uq
    LLM_UQ_KEEP_DAYS: "90"
    PGPASSWORD: ${PGPASSWORD:?}
    # The key of the model's server, if it wants one.
    MODEL_API_KEY: ${MODEL_API_KEY:-}
    LLM_UQ_API_KEY_ENV: ${MODEL_API_KEY:+MODEL_API_KEY}
    # Without that, this one is sent, but only to OpenAI.
    OPENAI_API_KEY: ${OPENAI_API_KEY:-}
    # Such as /calibrations/shop.json
    LLM_UQ_CALIBRATION: ${LLM_UQ_CALIBRATION:-}
  volumes: [models:/models, ./calibrations:/calibrations:ro]
  depends_on:
    database: {condition: service_healthy}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/ready')"]
    start_period: 5m

services:
  one: *service
  two: *service
  front:
    image: caddy:2.11  # 2.6 cannot send a request's body a second time
    restart: unless-stopped
    volumes: [./Caddyfile:/etc/caddy/Caddyfile:ro]
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [one, two]
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: uq
      POSTGRES_PASSWORD: ${PGPASSWORD:?}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, uq]
      interval: 2s
      retries: 30

volumes:
  database:
  models:

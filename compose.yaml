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
    image: caddy:2
    restart: unless-stopped
    command: caddy reverse-proxy --from :8080 --to one:8080 --to two:8080
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      one: {condition: service_healthy}
      two: {condition: service_healthy}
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

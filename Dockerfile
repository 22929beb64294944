# The service, for a CPU. docs/production.md says how to run it.
FROM python:3.12-slim
RUN pip install --no-cache-dir --index-url https://download.pytorch.org/whl/cpu torch
COPY pyproject.toml README.md /source/
COPY llm_uq /source/llm_uq
COPY prompts /source/prompts
COPY configs/paper.yaml /source/configs/
RUN pip install --no-cache-dir '/source[nli,serve,postgres,traces]' \
    && useradd --create-home service \
    && install --directory --owner service /models
USER service
WORKDIR /home/service
ENV HF_HOME=/models LLM_UQ_HOST=0.0.0.0
EXPOSE 8080
# This is liveness. /ready also asks the model's server.
HEALTHCHECK --start-period=5m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]
ENTRYPOINT ["llm-uq", "serve"]

"""What the service counts, for Prometheus. Of a caller's text, only an application's name is ever a label."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from llm_uq.generation.sampler import Usage


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "llm_uq_requests", "Requests that do work.", ["route", "status"], registry=registry
        )
        buckets = (0.05, 0.25, 1, 2.5, 5, 10, 30, 120)
        self.seconds = Histogram(
            "llm_uq_request_seconds", "Their time.", ["route"], buckets=buckets, registry=registry
        )
        self.under_way = Gauge("llm_uq_requests_under_way", "Those not yet answered.", registry=registry)
        self.answers = Counter(
            "llm_uq_answers", "Answers, by what became of them.", ["outcome"], registry=registry
        )
        self.queued = Gauge("llm_uq_background_queue", "Replies not yet scored.", registry=registry)
        self.unrecorded = Counter("llm_uq_unrecorded", "Exchanges that the record lost.", registry=registry)
        self.record_is_up = Gauge("llm_uq_record_up", "0 while the record fails.", registry=registry)
        self.scoring_tokens = Counter(
            "llm_uq_scoring_tokens", "What scoring cost.", ["type"], registry=registry
        )
        self.scoring_requests = Counter(
            "llm_uq_scoring_requests", "Its requests to models.", registry=registry
        )
        self.fallbacks = Counter(
            "llm_uq_fallbacks", "Requests that were sent on.", ["outcome"], registry=registry
        )
        self.promise = Gauge(
            "llm_uq_promise", "1 for the state that it is in.", ["app", "state"], registry=registry
        )
        self.promise_labels = Gauge(
            "llm_uq_promise_labels", "What the watch reads.", ["app", "label"], registry=registry
        )

    def add_usage(self, usage: Usage) -> None:
        self.scoring_tokens.labels("prompt").inc(usage.prompt_tokens)
        self.scoring_tokens.labels("completion").inc(usage.completion_tokens)
        self.scoring_requests.inc(usage.requests)

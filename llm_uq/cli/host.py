"""What scripts/benchmark.sh runs"""

import signal
from contextlib import ExitStack
from pathlib import Path

from llm_uq.cli import options


def on_this_host(target: options.Target, out: options.Out = None) -> bool:
    """Serve each of a config's models and its judge with vLLM in turn, and then report."""
    from llm_uq.cli.evaluate import publish
    from llm_uq.pipeline.hosting.in_turn import Host, served_here
    from llm_uq.pipeline.hosting.vllm_server import VllmServer
    from llm_uq.pipeline.settings.config_file import read_config
    from llm_uq.pipeline.settings.shards import Shard
    from llm_uq.pipeline.storage.locks import claiming
    from llm_uq.pipeline.storage.opening import prepare, read_manifest
    from llm_uq.terminal import log

    server = VllmServer()
    is_folder = target.is_dir()
    config = served_here(
        read_manifest(target, None, False).config if is_folder else read_config(target), server
    )
    folder = target if is_folder else out or Path(config.out or "")
    for stop in (signal.SIGTERM, signal.SIGHUP):  # as on Ctrl-C, the server must not be left running
        signal.signal(stop, signal.default_int_handler)
    with ExitStack() as stack:
        stack.callback(server.stop)
        run = stack.enter_context(prepare(config, folder, None if is_folder else target.parent))
        stack.enter_context(claiming(folder, Shard(), ["run"]))
        run.save_settings()  # a model that fails must not hold the others' settings back
        host = Host(run, server)
        complete = host.work()
        complete = publish(run, with_report=True) and complete
    if host.left_out:
        log.warning(
            f"Left out: {', '.join(host.left_out)}. Mend the cause above, and run the same command again."
        )
    return complete

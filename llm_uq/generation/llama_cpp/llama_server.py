"""The embedded engine's own process: llama.cpp's server on a free loopback port.

It reads its settings from the first line of standard input, and prints its address. It ends when its
input closes, so it cannot outlive its parent, however that dies.
"""

import json
import os
import sys


def serve() -> None:
    import xllamacpp

    settings = json.loads(sys.stdin.readline())
    params = xllamacpp.CommonParams()
    params.model.path = settings["path"]
    params.model_alias = {settings["name"]}  # or its replies would give the file's whole path
    params.api_keys = [settings["key"]]
    params.ui = False
    params.verbosity = 1  # errors only
    params.cache_ram_mib = 0
    options = settings["options"]
    params.cpuparams.n_threads = params.cpuparams_batch.n_threads = options.pop("n_threads")
    if not any("GPU" in device["type"].name for device in xllamacpp.get_device_info()):
        # On a CPU, with short answers, plain attention is the faster one.
        params.flash_attn_type = xllamacpp.llama_flash_attn_type.LLAMA_FLASH_ATTN_TYPE_DISABLED
    for name, value in options.items():
        setattr(params, name, value)
    server = xllamacpp.Server(params)
    print(f"listening on {server.listening_address}", flush=True)
    sys.stdin.read()
    os._exit(0)


if __name__ == "__main__":
    serve()

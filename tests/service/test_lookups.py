"""A look-up never shows one caller another's exchange."""

from tests.support.server import reply
from tests.support.service import in_front_of


def test_a_repeated_reply_id_finds_nothing_and_our_own_id_still_works(serve):
    server = serve(lambda request: reply(request) | {"id": "chatcmpl-417"})
    with in_front_of(server, "--samples", 3) as running:
        mine = running.chat("Ann's question about box 1?")[1]
        assert running.call("/v1/uncertainty/chatcmpl-417")[1]["question"].startswith("Ann's")
        running.chat("Bo's private question about box 2?")
        status, found = running.call("/v1/uncertainty/chatcmpl-417")
        assert (status, found["error"]["code"]) == (409, "ambiguous_id") and "Bo's" not in str(found)
        assert running.call(f"/v1/uncertainty/{mine['uncertainty']['id']}")[1]["question"].startswith("Ann's")

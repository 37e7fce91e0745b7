"""Servers that misbehave on cue, which the real service cannot be asked to do."""

import json
import threading
from contextlib import contextmanager

from websockets.sync.server import serve


@contextmanager
def ingest_socket(answer):
    """A websocket that replies `answer(chunk)` to each chunk, or hangs up if that is None."""

    def handle(socket):
        for message in socket:
            if (reply := answer(json.loads(message))) is None:
                return
            socket.send(json.dumps(reply))

    with serve(handle, "127.0.0.1", 0, max_queue=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"

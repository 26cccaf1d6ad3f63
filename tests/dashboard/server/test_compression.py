"""The socket is compressed, but for the player's frames, which are already."""

import asyncio

import numpy as np
from brightcore.dashboard.server.hooks import _compress_only_once
from brightcore.dashboard.ui.reel import pack_images
from tornado.websocket import WebSocketProtocol13, _WebSocketParams


def test_a_packed_frame_is_not_deflated_again():
    written, frame = [], pack_images({"id": (np.ones((99, 99), np.uint8), {})})[1]

    async def write_frame_and_zeros():
        socket = WebSocketProtocol13(None, False, _WebSocketParams(compression_options={}))
        socket._create_compressors("server", {}, {})
        socket._write_frame = lambda *sent, flags: asyncio.sleep(0, written.append(sent[2]))
        _compress_only_once(socket)
        for message in (frame, bytes(5000)):
            await socket.write_message(message, binary=True)

    asyncio.run(write_frame_and_zeros())
    assert written[0] == frame
    assert len(written[1]) < 100

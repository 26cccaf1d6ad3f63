"""A slow link on loopback: a relay that delays each direction, and limits its rate."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

PACKET = 16_000  # bytes


async def _carry(reader: Any, writer: Any, link: list[float], delay: float, rate: float) -> None:
    """`link` holds the time at which this direction is next free, for all connections."""
    queue: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        with suppress(OSError):
            while (item := await queue.get())[1]:
                await asyncio.sleep(item[0] - time.monotonic())
                writer.write(item[1])
                await writer.drain()
        writer.close()

    delivery = asyncio.create_task(deliver())
    with suppress(OSError):
        while data := await reader.read(PACKET):
            link[0] = max(link[0], time.monotonic()) + len(data) / rate
            queue.put_nowait((link[0] + delay, data))
    queue.put_nowait((0, b""))
    await delivery


def _serve(port: int, target: int, delay: float, rate: float, ready: Any) -> None:
    up, down = [0.0], [0.0]

    async def connect(reader: Any, writer: Any) -> None:
        await asyncio.sleep(2 * delay)  # a tunnel opens a channel for each connection
        from_server, to_server = await asyncio.open_connection("127.0.0.1", target)
        await asyncio.gather(
            _carry(reader, to_server, up, delay, rate),
            _carry(from_server, writer, down, delay, rate),
        )

    async def main() -> None:
        server = await asyncio.start_server(connect, "127.0.0.1", port)
        ready.set()
        await server.serve_forever()

    asyncio.run(main())


@contextmanager
def relay(port: int, target: int, *, round_trip: float = 0.08, bits: float = 20e6) -> Iterator[str]:
    """Pass a port of this machine on to another, in a process of its own. Yields its address."""
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    process = context.Process(target=_serve, args=[port, target, round_trip / 2, bits / 8, ready])
    process.start()
    try:
        ready.wait(60)
        yield f"http://localhost:{port}"
    finally:
        process.terminate()

"""Where traders' processes connect to the oracle, so that it can put questions to all at once."""

import asyncio
import secrets
import threading
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from offchain.errors import InputError
from offchain.market.private.answers import Answer
from offchain.market.private.inquiry import Ask, Questions
from offchain.parties.private import messages
from offchain.parties.private.messages import Line

T = TypeVar("T")

# A caller may see bidding close before the oracle does. It calls again if this is too short.
_HELLO_SECONDS = 20


@dataclass
class _Caller:
    """`spare_s` is how much longer this trader may keep the others waiting."""

    window: int
    key: bytes
    spare_s: float
    connection: ServerConnection | None = None


class Switchboard:
    """Each trader has `patience_s` to use up in a window, and a tenth of it for each question."""

    def __init__(self, host: str, port: int, patience_s: float) -> None:
        self._patience_s = patience_s
        self._callers: dict[bytes, _Caller] = {}
        self._changed = asyncio.Condition()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._server = self._run(self._listen(host, port))
        except (OSError, UnicodeError) as error:
            self._stop()
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot listen on {host}:{port}: {cause}. Choose another.") from None
        port = next(iter(self._server.sockets)).getsockname()[1]
        self.url = f"ws://[{host}]:{port}" if ":" in host else f"ws://{host}:{port}"

    def connect(self, window: int, lines: Mapping[str, Line]) -> Ask:
        """Take these traders' calls from now on, and give the way to ask them by name."""
        callers = self._run(self._expect(window, lines))
        return lambda questions: self._run(self._ask_all(callers, questions))

    def hang_up(self, window: int) -> None:
        self._run(self._forget(window))

    def close(self) -> None:
        self._run(self._close())
        self._stop()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def _stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _listen(self, host: str, port: int) -> Server:
        limits: dict[str, Any] = {"max_size": messages.MAX_BYTES, "close_timeout": 1}
        return await serve(
            self._take_call,
            host,
            port,
            compression=None,
            logger=messages.QUIET,
            backlog=1024,
            **limits,
        )

    async def _close(self) -> None:
        self._server.close()
        await asyncio.sleep(0)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    async def _expect(self, window: int, lines: Mapping[str, Line]) -> dict[str, _Caller]:
        callers = {
            name: _Caller(window, line.key, self._patience_s) for name, line in lines.items()
        }
        self._callers |= {lines[name].label: caller for name, caller in callers.items()}
        await self._tell_of_change()
        return callers

    async def _forget(self, window: int) -> None:
        self._callers = {label: c for label, c in self._callers.items() if c.window != window}
        await self._tell_of_change()

    async def _tell_of_change(self) -> None:
        async with self._changed:
            self._changed.notify_all()

    async def _until(self, holds: Callable[[], object]) -> None:
        async with self._changed:
            await self._changed.wait_for(holds)

    async def _take_call(self, connection: ServerConnection) -> None:
        """A caller names its bid, and proves that it is its trader by sealing a fresh challenge."""
        with suppress(ConnectionClosed, TimeoutError, messages.Forged):
            async with asyncio.timeout(_HELLO_SECONDS):
                await connection.send(challenge := secrets.token_bytes(messages.CHALLENGE_BYTES))
                hello = await connection.recv(decode=False)
                label, proof = hello[: messages.LABEL_BYTES], hello[messages.LABEL_BYTES :]
                await self._until(lambda: label in self._callers)
            caller = self._callers[label]
            if messages.unseal(caller.key, "hello", proof) == challenge:
                caller.connection = connection
                await self._tell_of_change()
                await self._until(
                    lambda: (
                        caller.connection is not connection
                        or self._callers.get(label) is not caller
                    )
                )

    async def _ask_all(
        self, callers: Mapping[str, _Caller], questions: Questions
    ) -> dict[str, list[Answer]]:
        asking = (self._ask(callers[name], prices) for name, prices in questions.items())
        answers = zip(questions, await asyncio.gather(*asking), strict=True)
        return {name: answer for name, answer in answers if answer}

    async def _ask(self, caller: _Caller, prices: Sequence[int]) -> list[Answer]:
        """Empty where the trader is too late, or refuses."""
        began = time.monotonic()
        caller.spare_s += self._patience_s / 10
        try:
            async with asyncio.timeout(caller.spare_s):
                return await self._converse(caller, list(prices))
        except (TimeoutError, messages.Forged):
            return []
        finally:
            caller.spare_s = min(caller.spare_s - (time.monotonic() - began), self._patience_s)

    async def _converse(self, caller: _Caller, prices: list[int]) -> list[Answer]:
        """A trader whose connection breaks may call again, and is then asked again."""
        tried: list[ServerConnection | None] = [None]
        while True:
            await self._until(lambda: caller.connection not in tried)
            tried.append(connection := caller.connection)
            assert connection is not None
            with suppress(ConnectionClosed):
                await connection.send(messages.seal_numbers(caller.key, "question", prices))
                numbers: list[int] = []
                while numbers[: len(prices)] != prices:
                    numbers = messages.unseal_numbers(caller.key, "answer", await connection.recv())
                watts = numbers[len(prices) :]
                return list(zip(watts[::2], watts[1::2], strict=False))

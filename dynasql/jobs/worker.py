"""A local worker: it reads calls from standard input, and ends at once when that does."""

from __future__ import annotations

import gc
import os
import pickle
import queue
import sys
import threading
import traceback
from typing import Any, BinaryIO

from dynasql.errors import DynaError


def _listen(source: BinaryIO, calls: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            calls.put(pickle.load(source))
    except (EOFError, pickle.UnpicklingError):
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def main() -> None:
    gc.set_threshold(50_000)
    # What a user's function prints must not pass for a reply.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, calls), daemon=True).start()
    held: dict[str, Any] = {}
    while True:
        call, site, parcels, own = calls.get()
        reply: tuple[Any, BaseException | None]
        try:
            held = {
                (p if isinstance(p, str) else p.key): held[p] if isinstance(p, str) else p
                for p in parcels
            }
            reply = call(site, *(parcel.open() for parcel in held.values()), own), None
        except (DynaError, OSError, MemoryError) as error:
            reply = None, error
        except Exception:
            reply = None, RuntimeError(f"in a worker:\n{traceback.format_exc()}")
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(1)
        del reply, own
        gc.collect()


if __name__ == "__main__":
    main()

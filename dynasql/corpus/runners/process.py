"""A local worker: it reads calls from standard input, and ends at once when that does."""

from __future__ import annotations

import gc
import os
import pickle
import queue
import sys
import threading
import traceback
from importlib import import_module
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
    # Now, while the driver is still reading.
    import_module("dynasql.corpus.runners.worker")
    held: dict[str, Any] = {}
    while True:
        call, site, parcels, kept, own = calls.get()
        reply: tuple[Any, BaseException | None]
        try:
            shared = [held[each] if isinstance(each, str) else each for each in parcels]
            held |= {parcel.key: parcel for parcel in shared}
            held = {key: held[key] for key in kept}
            reply = call(site, *(parcel.open() for parcel in shared), own), None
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
        gc.collect(1)


if __name__ == "__main__":
    main()

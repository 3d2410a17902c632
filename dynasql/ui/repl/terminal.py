"""Reading entries at a terminal, with editing, history and completion."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from dynasql.syntax.tree import Relation
from dynasql.syntax.values import spell_text
from dynasql.ui.repl.prompt_commands import COMMANDS, FLAGS, is_complete, split

Relations = Callable[[], Collection[Relation]]


class NameCompleter(Completer):
    def __init__(self, relations: Relations) -> None:
        self._relations = relations

    def get_completions(self, document: Document, _: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        word = re.split(r"[^\w-]|(?<=[\w?:])-", before)[-1]
        choices = dict.fromkeys(FLAGS.get(split(before)[0], ()) if word[:1] == "-" else (), "")
        if before.lstrip() == word:
            choices |= dict.fromkeys(COMMANDS, "command")
        for relation in sorted(self._relations()):
            text = spell_text(relation.name) + "(" * bool(relation.arity)
            choices[text] = f"{choices.get(text, '')} {relation}".strip()
        for text, note in choices.items():
            if text.startswith(word):
                yield Completion(text, -len(word), display_meta=note)


def _history() -> History:
    try:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        path = state / "dynasql" / "history"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        path.open("a+b").close()
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)


def reader(relations: Relations) -> Callable[[], str]:
    """A function that gives the next entry, or raises EOFError."""
    keys = KeyBindings()

    @keys.add("enter")
    def _(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        # An empty line gives up on an entry, which then gets its error.
        if is_complete(buffer.text) or re.search(r"\n[ \t]*\Z", buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.newline()

    session: PromptSession[str] = PromptSession(
        "dyna> ",
        multiline=True,
        prompt_continuation="  ... ",
        key_bindings=keys,
        history=_history(),
        completer=NameCompleter(relations),
        complete_while_typing=False,
    )
    return session.prompt

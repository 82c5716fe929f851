"""Progress on standard error: bars on a terminal, plain lines otherwise."""

import os
import sys
import threading
import time
from typing import Any, TextIO

from slores_ooc.events import Compiling, Event, Note, Progress

#: Plain progress lines come at most this often.
_LINE_SECONDS = 10.0


def printable(text: object) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(text))


def abandon(stream: TextIO) -> None:
    """Send a stream that cannot be written nowhere, or Python would try to flush it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Display:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._lock = threading.RLock()
        self._said_compiling = False
        #: If set, the progress of other stages is hidden.
        self.only: str | None = None
        self._stage = ""
        self._stage_began = time.monotonic()
        self._last_line = time.monotonic()
        self._finished = True
        self._bars: Any = None
        self._task: Any = None

    def __call__(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Note):
                self.line(event.text)
            elif self._quiet:
                return
            elif isinstance(event, Compiling) and not self._said_compiling:
                self._said_compiling = True
                self.line("compiling kernels for this machine; later runs reuse them")
            elif isinstance(event, Progress) and self.only in (None, event.stage):
                (self._bar if sys.stderr.isatty() else self._plain)(event)

    def line(self, text: str) -> None:
        try:
            if self._bars:
                self._bars.console.print(printable(text), markup=False, highlight=False, soft_wrap=True)
            else:
                print(printable(text), file=sys.stderr, flush=True)
        except OSError:  # a closed pipe or a full log must not cost the night's work
            abandon(sys.stderr)

    def _plain(self, event: Progress) -> None:
        now = time.monotonic()
        if event.stage != self._stage or (self._finished and event.done != event.total):
            self._stage = event.stage
            self._finished = False
        if event.done == event.total and not self._finished:
            self.line(f"{event.stage}: done in {now - self._stage_began:.1f} s")
            self._finished = True
            self._stage_began = now
            self._last_line = now
        elif now - self._last_line > _LINE_SECONDS:
            self.line(f"{event.stage}: " + (f"{event.done / event.total:.0%}" if event.total else f"{event.done:,}"))
            self._last_line = now

    def _bar(self, event: Progress) -> None:
        if self._bars is None:
            from rich import progress
            from rich.console import Console

            label = progress.TextColumn("{task.description}", markup=False)
            columns = label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
            self._bars = progress.Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bars.start()
        if event.stage != self._stage:
            if self._task is not None:
                self._bars.remove_task(self._task)
            self._stage = event.stage
            self._task = self._bars.add_task(printable(event.stage))
        self._bars.update(self._task, completed=event.done, total=event.total)

    def close(self) -> None:
        with self._lock:
            if self._bars:
                self._bars.stop()
            self._bars = None
            self._task = None
            self._stage = ""

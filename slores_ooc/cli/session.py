"""One run of one command: its resources, its output, its record, and how it ends."""

import errno
import json
import math
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import cached_property
from importlib import import_module
from typing import Any

from slores_ooc import events, findings, privacy, spelling
from slores_ooc.cli.display import Display, abandon, printable
from slores_ooc.cli.outputs import check_outputs
from slores_ooc.errors import InputError, RunError, SloresError, SloresWarning
from slores_ooc.files import locate, redact
from slores_ooc.version import __version__

DONE = 0
FAILED = 1
BAD_INPUT = 2
NOT_CERTIFIED = 3
#: The commands whose results list their findings.
_CHECKING = ("ingest", "screen", "fit", "predict", "evaluate")


class _Stopped(BaseException):
    """SIGTERM or SIGINT arrived."""


def to_json(content: Any) -> str:
    return json.dumps(_jsonable(content), allow_nan=False)


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Session:
    def __init__(self, command: str, given: dict[str, Any], reading: dict[str, Any]) -> None:
        self.command = command
        self._given = given
        #: The reading options that were given, as keyword arguments.
        self.reading = reading
        self.as_json: bool = given["as_json"]
        self.exit_code = DONE
        #: Where the record goes unless the input is refused; `--record` overrides it.
        self.default_record: str | None = None
        self._result: dict[str, Any] = {}
        self._messages: list[str] = []
        self._findings: list[findings.Finding] = []
        self._without_ids: Callable[[str], str] = str
        self._display = Display(given["quiet"])
        self._stack = ExitStack()
        self._began = time.time()
        self._signal = ""

    @cached_property
    def resources(self) -> dict[str, Any]:
        """`memory`, `threads` and `client`, as keyword arguments. The budget covers the whole process."""
        from slores_ooc.memory import Budget

        given = self._given
        budget = Budget.of(given["memory"])
        client = None
        cluster = given["scheduler"], given["scheduler_file"], given["workers"]
        if sum(map(bool, cluster)) > 1:
            raise InputError("give only one of --scheduler, --scheduler-file and --workers")
        import_module("slores_ooc.pipeline.fit")  # so that the budget counts it as held
        if any(cluster):
            from slores_ooc.scan.cluster import connect

            own = budget.for_whole_process().held or 0  # a worker is about as large before it begins
            client = self._stack.enter_context(connect(*cluster, max(budget.total - own, 1)))
        return {"memory": budget.for_whole_process(), "threads": given["threads"], "client": client}

    def report(self, result: dict[str, Any], *lines: str) -> None:
        """The command's answer: `result` for --json and the record, `lines` for people."""
        self._result = {"findings": self._findings, **result} if self.command in _CHECKING else result
        self._display.close()
        if not self.as_json and lines:
            try:
                print(printable("\n".join(lines)), flush=True)
            except BrokenPipeError:
                abandon(sys.stdout)

    def show_only(self, stage: str) -> None:
        """For a command that runs many fits: hide their progress, and show its own."""
        self._display.only = stage

    def record(self) -> dict[str, Any]:
        from importlib.metadata import version

        from slores_ooc.memory import peak_resident

        options = {key.replace("as_json", "json"): value for key, value in self._given.items() if value is not None}
        return {
            "format": 1,
            "command": self.command,
            "exit_code": self.exit_code,
            "options": {key: _redacted(value) for key, value in options.items()},
            "versions": {
                "slores-ooc": __version__,
                "python": sys.version.split()[0],
                **{name: version(name) for name in ("numpy", "scipy", "numba", "dask", "zarr")},
            },
            "started": datetime.fromtimestamp(self._began, UTC).isoformat(timespec="seconds"),
            "wall_seconds": time.time() - self._began,
            "peak_memory_bytes": peak_resident(),
            "messages": list(map(self._without_ids, self._messages)),
            **{key: self._without_ids(value) if key == "error" else value for key, value in self._result.items()},
        }

    def run(self, work: Callable[[], None]) -> int:
        with ExitStack() as handlers:
            self._install(handlers)
            self._attempt(lambda: check_outputs(self.command, self._given))
            if self.exit_code:
                self._given = {**self._given, "record": None}  # it may be the very file that was refused
            else:
                self._attempt(work)
            location = self._given.get("record") or (self.default_record if self.exit_code != BAD_INPUT else None)
            if location:
                self._attempt(lambda: self._write_record(location))
            if self.as_json:
                self._attempt(lambda: print(to_json(self._result), flush=True))
        if self._signal:  # do not wait for threads that are deep in a kernel
            os._exit(self.exit_code)
        return self.exit_code

    def _write_record(self, location: str) -> None:
        folder, key = locate(location)
        folder.replace(key, to_json(self.record()).encode() + b"\n")

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            with self._stack:
                work()
        except BrokenPipeError:  # as after `| head`
            abandon(sys.stdout)
        except (Exception, _Stopped) as error:
            if self._signal:
                again = " Run the same command again to resume." if self.command == "fit" else ""
                self._fail(FAILED, f"stopped by {self._signal}; nothing stored was harmed.{again}")
            elif isinstance(error, SloresError):
                self._fail(FAILED if isinstance(error, RunError) else BAD_INPUT, str(error))
            elif isinstance(error, OSError) and error.errno == errno.ENOSPC:
                abandon(sys.stdout)
                self._fail(FAILED, "cannot write the output: the disk is full. Free some space.")
            elif isinstance(error, MemoryError):
                self._fail(FAILED, "the machine ran out of memory. Set --memory to what it can really give.")
            elif os.environ.get("SLORES_DEBUG"):
                raise
            else:
                self._fail(FAILED, f"unexpected {type(error).__name__}: {error}. Set SLORES_DEBUG=1 to see where.")
        finally:
            self._display.close()

    def _fail(self, code: int, message: str) -> None:
        if "error" not in self._result:
            self.exit_code = code
            self._result = {**self._result, "error": redact(message)}
            self._display.close()
            self._display.line(f"error: {redact(message)}")

    def _install(self, handlers: ExitStack) -> None:
        def stop(number: int, frame: object) -> None:
            if self._signal:  # a second signal means now
                os._exit(FAILED)
            self._signal = signal.Signals(number).name
            raise _Stopped

        def listen(event: events.Event) -> None:
            if self._signal and isinstance(event, events.Progress):  # the compiler's callbacks swallow exceptions
                raise _Stopped
            if isinstance(event, events.Note):
                self._messages.append(event.text)
            self._display(event)

        def warn(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, SloresWarning) or os.environ.get("SLORES_DEBUG"):
                events.emit(events.Note(f"warning: {message}"))

        def unraisable(details: Any) -> None:
            if not self._signal:
                sys.__unraisablehook__(details)

        handlers.enter_context(spelling.on_the_command_line())
        handlers.enter_context(events.listening(listen))
        self._findings = handlers.enter_context(findings.collected())
        self._without_ids = handlers.enter_context(privacy.withholding())
        handlers.enter_context(warnings.catch_warnings(action="always", category=SloresWarning))
        warnings.showwarning = warn
        handlers.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = unraisable
        for number in (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ():
            handlers.callback(signal.signal, number, signal.signal(number, stop))
        with suppress(AttributeError):
            sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def _redacted(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_redacted(item) for item in value]
    return redact(value) if isinstance(value, str) else value

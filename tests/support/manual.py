"""Types a page's examples into a shell, as a reader would.

| block | is |
|---|---|
| `console` | commands after a prompt, each followed by lines that it must print, in that order |
| `yaml` that opens with `# NAME.yaml` | a file to write |
| `sh` that defines a function | typed in as it is |

In what a command prints, `...` stands for lines, or for a part of one. A command must exit with 0, unless it
ends with `# exits with 1`. Lines after `mininet>` are the input of the command before them.
"""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[2] / "docs"
PRACTICE = "sudo examples/practice.sh"
PATIENCE_S = 150


class Step(NamedTuple):
    command: str
    shown: tuple[str, ...] = ()


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)


def file_name(language, block):
    named = language == "yaml" and re.match(r"# (\S+\.yaml)\n", block)
    return named[1] if named else None


def files(page):
    return {name: block for language, block in blocks(page) if (name := file_name(language, block))}


def steps(page):
    for language, block in blocks(page):
        if name := file_name(language, block):
            yield Step(f"cat >{name} <<'END'\n{block}END")
        elif language == "sh" and re.match(r"\w+\(\) \{", block):
            yield Step(block)
        elif language == "console":
            for example in re.split(r"^(?:\$|practice#) ", block, flags=re.MULTILINE)[1:]:
                command, *rest = example.splitlines()
                typed = [line.removeprefix("mininet> ") for line in rest if line.startswith("mininet> ")]
                command += "\n".join([" <<'END'", *typed, "END"]) if typed else ""
                shown = tuple(line for line in rest if not line.startswith("mininet> "))
                yield Step(command.removeprefix("./run "), shown)


def missing(shown, printed):
    """The first line that is shown, and was not printed in its turn."""
    lines = iter(printed.splitlines())
    for line in shown:
        pattern = ".*".join(map(re.escape, line.split("...")))
        if line != "..." and not any(re.fullmatch(pattern, each.rstrip()) for each in lines):
            return line
    return None


class Shell:
    """One bash, so that variables, functions and background jobs last from step to step."""

    def __init__(self, process, log):
        self._process, self._log = process, log

    def run(self, step):
        # The practice machine's shell takes over the input, and gives it back when it ends.
        command = step.command.removeprefix("sudo ").replace(".venv/bin/", f"{Path(sys.executable).parent}/")
        start = self._log.stat().st_size
        self._process.stdin.write(f'{command}\necho "ended with $?."\n')
        self._process.stdin.flush()
        deadline = time.monotonic() + PATIENCE_S
        while not (ended := re.search(r"ended with (\d+)\.\n", printed := self._since(start))):
            assert time.monotonic() < deadline and self._process.poll() is None, f"{command}\n{printed}"
            time.sleep(0.02)
        print(f"$ {step.command}\n{printed}")
        assert int(ended[1]) == (1 if command.endswith("# exits with 1") else 0)
        assert missing(step.shown, printed) is None

    def _since(self, start):
        return self._log.read_bytes()[start:].decode(errors="replace")


@contextmanager
def shell(folder):
    log = folder / "shell.log"
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    with (
        log.open("a") as output,
        subprocess.Popen(
            "bash",
            cwd=folder,
            env=os.environ | {"PATH": path, "GMANET_VENV": sys.prefix},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        try:
            yield Shell(process, log)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

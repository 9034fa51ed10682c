"""Ways to visit the explorer: in this process, or as `peerwatt serve`."""

import contextlib
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

from ledger_ui.explorer.server import Explorer

PROGRAM = Path(sys.executable).with_name("peerwatt")


@contextlib.contextmanager
def visit(place, **how):
    """Flask's test client on the application that `serve` would run."""
    with contextlib.closing(Explorer(place, **how)) as explorer:
        yield explorer.app.test_client()


@contextlib.contextmanager
def served(*arguments):
    """The command as a process, once it has said at which `url` it answers. It `said` that last."""
    command = [PROGRAM, *arguments, "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            process.said = ""
            while not (ready := re.search(r"explorer is at (\S+)/ ", process.said)):
                line = process.stdout.readline()
                assert line, process.stderr.read()
                process.said += line
            process.url = ready[1]
            yield process
        finally:
            process.kill()


def json_path(path):
    path, mark, query = path.partition("?")
    return f"{path}.json{mark}{query}"


class Html(HTMLParser):
    """A page's `tags`, each with its attributes, and its `text` with single spaces."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self._pieces = [], []
        self.feed(markup)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self._pieces.append(data)

    def values(self, *attributes):
        return [own[name] for _, own in self.tags for name in attributes if name in own]


def text_of(client, path):
    return Html(client.get(path).text).text

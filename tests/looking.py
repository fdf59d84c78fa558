"""Ways to look at a page or a picture, as its reader would."""

import json
import os
import shutil
import subprocess
from base64 import b64decode
from contextlib import contextmanager
from html.parser import HTMLParser
from io import BytesIO
from itertools import count
from xml.etree import ElementTree

import numpy as np
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.image import imread

CHROMIUM = shutil.which("chromium")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def svg_words(path):
    texts = ElementTree.parse(path).iterfind(".//{*}text")
    return ["".join(part.strip() for part in text.itertext()) for text in texts]


def where_coloured(path, colour):
    """(row, column), from 0 to 1, of the pixels that have this hue, however they are shaded."""
    hue, saturation, value = np.moveaxis(rgb_to_hsv(imread(path)[..., :3]), -1, 0)
    close = abs(hue - rgb_to_hsv(to_rgb(colour))[0]) < 0.02
    return np.argwhere(close & (saturation > 0.5) & (value > 0.2)) / hue.shape


class Tab:
    """A tab of Chromium, driven through its DevTools protocol."""

    def __init__(self, process):
        self._process, self._ids, self._unread, self._session = process, count(1), b"", {}
        self.events = []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)

    def call(self, method, **parameters):
        request = {"id": next(self._ids), "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != request["id"]:
            self.events.append(reply)
        assert "result" in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1()
            assert more, "Chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script)["result"].get("value")

    def screenshot(self):
        return BytesIO(b64decode(self.call("Page.captureScreenshot")["data"]))

    def drag(self, start, end):
        moves = [("mouseMoved", place) for place in np.linspace(start, end, 6).tolist()]
        steps = [moves[0], ("mousePressed", start), *moves, ("mouseReleased", end)]
        for kind, (x, y) in steps:
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)


@contextmanager
def offline_tab(profile):
    """No name resolves in it."""
    flags = "--headless --no-sandbox --no-first-run --disable-background-networking"
    flags += " --use-angle=swiftshader --enable-unsafe-swiftshader --remote-debugging-pipe"
    command = ["timeout", "200", CHROMIUM, *flags.split(), f"--user-data-dir={profile}"]
    command.append("--host-resolver-rules=MAP * ~NOTFOUND")
    # Chromium takes commands on descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *command]
    with subprocess.Popen(
        shell, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ
    ) as run:
        try:
            yield Tab(run)
        finally:
            run.terminate()

"""Opening a page in real, headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

from support.needs import missing

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def chromium(page, scratch, *options):
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or missing("Chromium is not on PATH")
    )
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [
        program,
        *FLAGS,
        *as_root,
        f"--user-data-dir={scratch}/profile",
        *options,
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()


def evaluated(page, scratch, body):
    """What the JavaScript function `body` returns, run after the page's own script.

    Any error on the page fails.
    """
    watch = b"<script>const errors = []; addEventListener('error', (event) => errors.push(event.message));</script>"
    probe = f"""<script>let result;
        try {{ result = (() => {{ {body} }})(); }} catch (error) {{ errors.push(String(error)); }}
        document.body.textContent = JSON.stringify({{ result, errors }});</script>"""
    copy = scratch / "probed.html"
    copy.write_bytes(page.read_bytes().replace(b"<head>", b"<head>" + watch, 1) + probe.encode())
    dom = chromium(copy, scratch, "--window-size=1200,900", "--dump-dom")
    answer = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert not answer["errors"], answer["errors"]
    return answer["result"]

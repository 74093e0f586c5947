"""Follows docs/tutorial.md in the current folder, and checks each output that it shows.

Usage: tutorial.py GIT_URL
"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs" / "tutorial.md"
FILES = {"rust": "src/main.rs", "toml": "wardkey.toml"}

script = ["set -e"]
expected: list[str] = []
for language, text in re.findall(r"^```(\w+)[^\n]*\n(.*?)^```", PAGE.read_text(), re.S | re.M):
    if language == "sh":
        script.append(text)
    elif language == "text":
        expected += [line.strip("…") for line in text.splitlines()]
    else:
        script.append(f"cat >{FILES[language]} <<'END'\n{text}END")

tools = Path("tools").resolve()
environment = {
    **os.environ,
    "URL": sys.argv[1],
    "CARGO_INSTALL_ROOT": str(tools),
    "PATH": f"{tools}/bin:{os.environ['PATH']}",
}
with open("tutorial.log", "w+") as log:
    command = ["bash", "-c", "\n".join(script)]
    shell = subprocess.Popen(command, env=environment, stdout=log, start_new_session=True)
    try:
        status = shell.wait(timeout=1800)
    finally:
        # A step that fails leaves the tutorial's servers running.
        subprocess.run(["kill", f"-{signal.SIGKILL.value}", "--", f"-{shell.pid}"], capture_output=True)
    log.seek(0)
    output = log.read()

assert status == 0, output
rest = output
for line in expected:
    assert line in rest, f"{line!r} is missing from:\n{output}"
    rest = rest.split(line, 1)[1]
print(f"The tutorial gave its {len(expected)} lines of output")

"""Like run_c, but each case is forked from one interpreter that has already imported vmarena.
Starting Python costs far more than most cases do."""

import functools
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from support.programs import TIMEOUT, built, run_c
from vmarena.cli.run import open_program


@functools.cache
def _server():
    """It ends when this process does, at the end of its input."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return subprocess.Popen(
        [sys.executable, "-m", __name__],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(paths)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def fork_c(name, case, *arguments, env=None, check=True):
    if sys.platform != "linux":
        return run_c(name, case, *arguments, env=env, check=check)
    command, server = [built(name), case, *map(str, arguments)], _server()
    try:
        print(json.dumps([command, env or {}]), file=server.stdin, flush=True)
        done = subprocess.CompletedProcess(command, *json.loads(server.stdout.readline()))
    except BaseException:  # or the next case would get this one's answer
        server.kill()
        _server.cache_clear()
        raise
    if check:
        assert done.returncode == 0, f"status {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def _answer(command, env):
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        if not (child := os.fork()):
            os.dup2(stdout.fileno(), 1)
            os.dup2(stderr.fileno(), 2)
            os.environ.update(env)
            signal.alarm(TIMEOUT)
            os._exit(open_program(command[0])(command))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        stdout.seek(0)
        stderr.seek(0)
        return status, stdout.read(), stderr.read()


if __name__ == "__main__":
    for request in sys.stdin:
        print(json.dumps(_answer(*json.loads(request))), flush=True)

"""One side of a comparison: a command that prints a line of figures."""

import os
import shlex
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

TIMEOUT_SECONDS = 1200


class BenchmarkError(Exception):
    """A program did not build, did not finish, or gave a wrong answer."""


@dataclass(frozen=True)
class Sample:
    checksum: str
    figures: dict[str, float]


@dataclass(frozen=True)
class Side:
    label: str
    command: list[str]
    environment: dict[str, str] = field(default_factory=dict)

    def run(self, directory: Path) -> Sample:
        """Run once, in a fresh process."""
        output = run_command(self.command, directory, self.environment)
        lines = [line for line in output.splitlines() if line.startswith("checksum=")]
        if len(lines) != 1:
            raise BenchmarkError(f"{self.label} did not print one line of figures:\n{output}")
        fields = dict(word.split("=") for word in lines[0].split())
        checksum = fields.pop("checksum")
        figures = {name: float(value) for name, value in fields.items()}
        if "objects" in figures:
            figures["per_object"] = figures["seconds"] / figures["objects"]
        return Sample(checksum, figures)


def run_command(
    command: list[str], directory: Path, environment: dict[str, str] | None = None
) -> str:
    """Return what the command prints. libgc's own variables are withheld: they would tune it."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GC_")}
    try:
        result = subprocess.run(
            command,
            cwd=directory,
            env=inherited | (environment or {}),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BenchmarkError(f"{shlex.join(command)}\n{error}") from None
    if result.returncode != 0:
        raise BenchmarkError(
            f"{shlex.join(command)}\nexited with status {result.returncode}:\n"
            f"{result.stdout}{result.stderr}"
        )
    return result.stdout

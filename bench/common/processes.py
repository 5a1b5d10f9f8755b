"""The memory and processor time of running processes, from Linux's /proc."""

from pathlib import Path


def children(process: int) -> list[int]:
    """The child processes of all of a process's threads. A large job's mpirun starts ranks from several."""
    tasks = Path(f"/proc/{process}/task").iterdir()
    return [int(child) for task in tasks for child in (task / "children").read_text().split()]


def status_bytes(process: int, field: str) -> int:
    """A size from /proc/PID/status, such as VmRSS or VmHWM."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split(f"{field}:")[1].split()[0])


def cpu_seconds(process: int) -> float:
    """The processor time of the live threads of a process and of its descendants."""
    tasks = Path(f"/proc/{process}/task").iterdir()
    own = sum(int((task / "schedstat").read_text().split()[0]) / 1e9 for task in tasks)
    return own + sum(map(cpu_seconds, children(process)))

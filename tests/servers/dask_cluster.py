"""A Dask scheduler and its workers on loopback, each a process of its own."""

import sys

from tests.servers.process import Process, free_port, is_listening

# Dask serves HTTP even without a dashboard, and on every interface unless it is told otherwise.
_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class DaskCluster:
    def __init__(self, folder):
        from distributed import Client

        self.folder, self.workers, port = folder, {}, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port]
        self.scheduler = Process([*command, *_ON_LOOPBACK], folder / "scheduler.log", cwd=folder)
        self.scheduler.start(lambda: is_listening(port))
        self.client = Client(self.address, set_as_default=False)

    def add_worker(self, threads=1, **options):
        """It has no nanny, so it stays dead when it is killed. Gives its address."""
        port = free_port()
        address = f"tcp://127.0.0.1:{port}"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, "--no-nanny"]
        command += ["--worker-port", port, "--nthreads", threads, "--memory-limit", 0]
        command += ["--local-directory", self.folder, *_ON_LOOPBACK]
        self.workers[address] = Process(command, self.folder / f"worker-{port}.log", **options)
        self.workers[address].start(lambda: address in self.client.nthreads())
        return address

    def kill_worker(self, address):
        self.workers.pop(address).kill()
        self.scheduler.until(lambda: address not in self.client.nthreads())

    def keep_workers(self, count):
        """Start or kill workers until there are this many. Gives their addresses, oldest first."""
        while len(self.workers) < count:
            self.add_worker()
        for address in list(self.workers)[count:]:
            self.kill_worker(address)
        return list(self.workers)

    @property
    def logs(self):
        return "".join(file.read_text(errors="replace") for file in self.folder.glob("*.log"))

    def remove(self):
        self.client.close()
        for process in (*self.workers.values(), self.scheduler):
            process.kill()

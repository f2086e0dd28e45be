"""Apache Kafka on loopback, from Maven's artifacts. `make kafka` runs this module."""

import argparse
import base64
import hashlib
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

from tests.servers.process import Process, Unavailable, free_port, is_listening

POM = Path(__file__).with_name("kafka-pom.xml")
CACHE = Path(__file__).parents[2] / ".cache"
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
JAVA = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


def jars():
    """The broker's class path, fetched on first use."""
    import fcntl

    for tool in ("java", "mvn"):
        if not shutil.which(tool):
            raise Unavailable(f"Apache Kafka needs Java 17 and Maven, and {tool} is not on PATH")
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = tempfile.mkdtemp(dir=CACHE)
            run("mvn", "-B", "-q", "-f", POM, COPY_JARS, f"-DoutputDirectory={partial}")
            Path(partial).rename(folder)
    return f"{folder}/*"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")


class Broker:
    """One node that is both broker and controller. Its data outlive a restart."""

    def __init__(self, folder, port=None, changes=None):
        """`changes` to its properties; one that is None is removed."""
        self.port, controller = port or free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.client = {}
        self.data = folder / "data"
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{controller}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.bootstrap.servers": f"127.0.0.1:{controller}",
            "log.dirs": self.data,
            "num.partitions": 3,
            "group.min.session.timeout.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "log.cleaner.backoff.ms": 250,
        }
        properties = {k: v for k, v in (properties | (changes or {})).items() if v is not None}
        file = folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        java = [*JAVA, "-cp", jars()]
        cluster = base64.urlsafe_b64encode(b"s" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        quorum = [] if "controller.quorum.voters" in properties else ["--standalone"]
        run(*java, "kafka.tools.StorageTool", "format", *quorum, "-t", cluster, "-c", file)
        self.process = Process([*java, "kafka.Kafka", file], folder / "broker.log")

    def start(self):
        self.process.start(lambda: is_listening(self.port))
        return self


def main():
    parser = argparse.ArgumentParser(description="Run Apache Kafka until Ctrl-C. No data is kept.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if is_listening(port):
        sys.exit(f"port {port} is in use; try: make kafka ARGS='--port 9093'")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        try:
            broker = Broker(Path(folder), port).start()
        except (Unavailable, RuntimeError) as error:
            sys.exit(str(error))
        print(f"Kafka is listening on {broker.address}. Ctrl-C stops it.", flush=True)
        try:
            broker.process.child.wait()
            sys.exit(broker.process.log)
        except KeyboardInterrupt:
            broker.process.kill()


if __name__ == "__main__":
    main()

"""A real schema registry on loopback: Apicurio, assembled from Maven's artifacts."""

import hashlib
import os
import shutil
import tempfile
import urllib.request
import zipfile
from pathlib import Path

from tests.servers.kafka import CACHE, JAVA, run
from tests.servers.process import Process, Unavailable, free_port

POM = Path(__file__).with_name("registry-pom.xml")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
APP = "apicurio-registry-app"

# Quarkus looks for the application's classes only in the jars that it is told to index.
INDEX_THE_APP = f"""
quarkus.index-dependency.app.group-id=io.apicurio
quarkus.index-dependency.app.artifact-id={APP}
"""


def runner_jar():
    """The registry's executable jar, built on first use."""
    import fcntl

    for tool in ("java", "mvn"):
        if not shutil.which(tool):
            raise Unavailable(f"Apicurio needs Java 17 and Maven, and {tool} is not on PATH")
    folder = CACHE / f"registry-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "registry-lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=CACHE) as project:
                _build(Path(project)).rename(folder)
    (jar,) = folder.glob("*-runner.jar")
    return jar


def _build(project):
    maven = "mvn", "-B", "-q", "-f", shutil.copy(POM, project / "pom.xml")
    run(*maven, COPY_JARS, f"-DincludeArtifactIds={APP}", f"-DoutputDirectory={project}")
    (app,) = project.glob(f"{APP}-*.jar")
    with zipfile.ZipFile(app) as jar:
        properties = jar.read("application.properties").decode()
    resources = project / "src/main/resources"
    resources.mkdir(parents=True)
    (resources / "application.properties").write_text(properties + INDEX_THE_APP)
    run(*maven, "package", "quarkus:build")
    return project / "target"


class Registry:
    """Keeps its schemas in memory. `url` is that of its Confluent-compatible API."""

    def __init__(self, folder):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
        options = ["-Dquarkus.http.host=127.0.0.1", "-Dregistry.tenant.manager.auth.enabled=false"]
        self.process = Process(
            [*JAVA, *options, "-jar", runner_jar()],
            folder / "registry.log",
            env=os.environ | {"HTTP_PORT": str(port)},
            cwd=folder,
        )

    def start(self):
        self.process.start(self._answers)
        return self

    def _answers(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(f"{self.url}/subjects", timeout=30).close()
        except OSError:
            return False
        return True

import pytest
from live_clusters import LOOPBACK, Cluster, Processes, reserved_port

from tsbench.kernels.compiler import compile_all


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    compile_all()


@pytest.fixture
def processes():
    with Processes() as started:
        yield started


@pytest.fixture(scope="session")
def s3_settings():
    with reserved_port() as port:
        return {
            "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
            "FSSPEC_S3_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }


@pytest.fixture(scope="session")
def cluster(tmp_path_factory, s3_settings):
    """Two workers, one with two threads, that no test may harm."""
    with Cluster(tmp_path_factory.mktemp("cluster"), env=s3_settings) as shared:
        shared.add_worker()
        shared.add_worker(threads=2)
        shared.wait_for_workers()
        yield shared


@pytest.fixture(scope="session")
def client(cluster):
    with cluster.client() as connected:
        yield connected

"""Where runs are stored: other filesystems, and names and output that Windows accepts."""

import asyncio
import contextlib
import errno
import os
import re
import threading
from pathlib import Path, PureWindowsPath

import fsspec
import pytest
from fsspec.implementations.dirfs import DirFileSystem
from hypothesis import example, given
from hypothesis import strategies as st
from support import assert_same_tables, monthly_frame, tsbench_command

import tsbench
from tsbench import Experiment, InputError, RunError
from tsbench.models import Naive
from tsbench.store import drafts
from tsbench.store.catalog import file_name


def experiment(name="study"):
    return Experiment(monthly_frame(3), {"naive": Naive()}, name=name)


@pytest.fixture
def sftp_url(tmp_path, monkeypatch):
    """An SFTP server on loopback, whose root is `tmp_path / "served"`."""
    asyncssh = pytest.importorskip("asyncssh")
    pytest.importorskip("paramiko")
    (root := tmp_path / "served").mkdir()

    class Server(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, password):
            return password == "dummy"

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Server,
            server_host_keys=[asyncssh.generate_private_key("ssh-ed25519")],
            sftp_factory=lambda channel: asyncssh.SFTPServer(channel, chroot=bytes(root)),
        )

    login = {"password": "dummy", "look_for_keys": False, "allow_agent": False}
    monkeypatch.setitem(fsspec.config.conf, "sftp", login)
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        server = loop.run_until_complete(listen())
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        url = f"sftp://dummy@127.0.0.1:{server.get_port()}/results"
        yield url
        fsspec.core.url_to_fs(url)[0].client.close()
        loop.call_soon_threadsafe(server.close)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


def test_run_over_sftp_never_shows_half_a_file_and_is_resumed(sftp_url, tmp_path, monkeypatch):
    kind, written = fsspec.get_filesystem_class("sftp"), []
    write = kind.pipe_file

    def breaking(self, path, content):
        written.append(path)
        write(self, path, content[:20] if len(written) == 12 else content)
        if len(written) == 12:
            raise OSError("the connection broke")

    monkeypatch.setattr(kind, "pipe_file", breaking)
    with pytest.raises(RunError, match="the connection broke"):
        _run_without_second_attempts(sftp_url, monkeypatch)
    files = [path for path in (tmp_path / "served").rglob("*") if path.is_file()]
    (half,) = [path for path in files if path.stat().st_size == 20]
    assert half.name.startswith(drafts.DRAFT_PREFIX)

    resumed = tsbench.run(experiment(), workers=0, out=sftp_url)
    assert 0 < resumed.fits["reused"].sum() < 3
    local = tsbench.run(experiment(), workers=0, out=tmp_path)
    assert_same_tables(tsbench.load(f"{sftp_url}/study"), local)


def _run_without_second_attempts(url, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("tsbench.runner.steps.task._can_reach", lambda _: False)
        tsbench.run(experiment(), workers=0, out=url)


def test_store_without_atomic_writes_is_refused_before_any_work(tmp_path):
    url = f"simplecache::file://{tmp_path.as_posix()}/results"
    with pytest.raises(InputError, match="a file cannot be written whole or not at all"):
        tsbench.run(experiment(), workers=0, out=url)
    assert not list(tmp_path.iterdir())


def is_valid_on_windows(name):
    return not (
        PureWindowsPath(name).is_reserved()
        or re.search(r'[<>:"/\\|?*\x00-\x1f]|[. ]$', name)
        or len(name.encode()) > 255
    )


@given(st.text(min_size=1))
@example("CON")
@example("nul.csv")
@example("Lpt1 .x")
@example("x" * 79 + ". y")
@example("\N{CJK UNIFIED IDEOGRAPH-20000}" * 80)
def test_any_name_makes_a_file_name_that_windows_accepts(name):
    assert is_valid_on_windows(f"{file_name(name)}.html")
    assert is_valid_on_windows(file_name(name))


@pytest.mark.parametrize("name", ["airline", "console", "aux power", "Käse 2024.v2", "com10"])
def test_ordinary_name_is_kept(name):
    assert file_name(name) == name


def test_file_that_is_open_elsewhere_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def as_on_windows(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(drafts, "_RETRY_PAUSES", (0, 0))
    with drafts.draft_of(tmp_path / "file") as draft:
        draft.write_bytes(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]


def test_run_prints_in_a_windows_code_page_and_writes_only_valid_paths(tmp_path):
    study = """
from tsbench import Experiment, datasets
from tsbench.models import Naive, SeasonalNaive
models = {"наивный": Naive(), "季節 → 12": SeasonalNaive()}
experiment = Experiment(datasets.airline(), models, name="aux. 売上: a/b?")
"""
    (tmp_path / "study.py").write_text(study, encoding="utf-8")
    # There, a file opened without an encoding is in the code page too.
    locale = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONIOENCODING": "cp1252"}
    done = tsbench_command(
        "run", "study.py", "--workers", 0, cwd=tmp_path, env=os.environ | locale, encoding="cp1252"
    )
    assert done.returncode == 0, done.stderr
    assert not re.search(r"tsbench[\\/][\w\\/]+\.py:\d+: EncodingWarning", done.stderr)
    assert r"\u5b63\u7bc0 -> 12" in done.stdout
    assert "наивный" in next(tmp_path.glob("reports/*.html")).read_text(encoding="utf-8")
    for path in tmp_path.rglob("*"):
        assert is_valid_on_windows(path.name), path
        assert len(str(path.relative_to(tmp_path))) < 120  # of the 260 that Windows allows


def test_a_store_whose_rename_cannot_replace_still_completes_the_run(tmp_path):
    class LikeWebHDFS(DirFileSystem):
        protocol = "noreplace"

        def __init__(self, **_):
            super().__init__(tmp_path.as_posix(), fsspec.filesystem("file"))

        @classmethod
        def _strip_protocol(cls, path):
            return path.removeprefix("noreplace://").rstrip("/")

        def mv(self, source, target):
            if not self.exists(target):  # otherwise it answers "false", which fsspec ignores
                super().mv(source, target)

    fsspec.register_implementation("noreplace", LikeWebHDFS, clobber=True)
    run = tsbench.run(experiment(), workers=0, out="noreplace://results")
    assert_same_tables(tsbench.load(tmp_path / "results/study"), run)
    assert not list(tmp_path.rglob(f"{drafts.DRAFT_PREFIX}*"))


def test_a_report_on_a_read_only_disk_names_its_path(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    run = tsbench.run(experiment(), workers=0, out=tmp_path)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(InputError, match=r"cannot write .*page.html \(Read-only file system\)"):
        run.report(tmp_path / "page.html")

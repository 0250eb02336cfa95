"""No password or token of a URL is written or shown."""

import hashlib
import json
import re
import socket
import struct
import traceback
from pathlib import Path

import numpy as np
import pytest
import uproot
from helpers import ROOT_FILES, assert_same, net_config, save_config
from web import FILE, no_credentials, web_server  # noqa: F401

import effcorr
from effcorr.arrays import digest
from effcorr.files import without_secrets

OTHER = ROOT_FILES / "vectors_lz4.root"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:SECRET@h.org/a.root", "https://***@h.org/a.root"),
        ("https://SECRET@h:80/a.root?x=SECRET:dir/t.", "https://***@h:80/a.root?#:dir/t."),
        ("https://me:S@E/C R#E'T@h.org/a.root", "https://***@h.org/a.root"),
        ("https://me:SE?CR=ET@h.org/a.root?t=SECRET", "https://***@h.org/a.root?#"),
        ("https://me@cern.ch:SECRET@[::1]:80/a.root", "https://***@[::1]:80/a.root"),
        ("https://h/a.root?mail=a@b.ch&t=SECRET", "https://h/a.root?#"),
        ("https://h/a.root?se=12:00:00Z&sig=SECRET:t", "https://h/a.root?#:t"),
        ("https://h/get?auth=me:SECRET", "https://h/get?#"),
        ("https://h/my file.root?t=SECRET is bad", "https://h/my file.root?# is bad"),
        ("root://h//a.root?authz=Bearer SECRET: no", "root://h//a.root?#: no"),
        ("https://h/a?from=https://g/b&t=SECRET", "https://h/a?#"),
        ("['https://h/m.json?SECRET:e', \"http://g/a?SECRET\"]", "['https://h/m.json?#:e', \"http://g/a?#\"]"),
        ("cannot read /work/https:/me:SECRET@h/l.txt?t=SECRET: no", "cannot read /work/https:/***@h/l.txt?#: no"),
        ("exceeded with url: /a.root?t=SECRET (Caused by", "exceeded with url: /a.root?# (Caused by"),
    ],
)
def test_blanking(text, expected):
    blanked = without_secrets(text)
    assert re.sub(r"\?\*\*\*[0-9a-f]{8}", "?#", blanked) == expected
    assert without_secrets(blanked) == blanked


@pytest.mark.parametrize(
    "text",
    [
        "https://h:8080/repo@v1.2/a.root:events",
        'root://h//a.root has no tree "x". Did you mean "y"? Ask a@b.ch/c.',
        "file:///data/run?.root",
        "a / b > 1 ? c : d",
    ],
)
def test_what_holds_no_secret_stays(text):
    assert without_secrets(text) == text


def secret(url, name, token="SECRET"):
    return f"{url.replace('//', f'//me:{token}@')}/{name}?token={token}"


def assert_no_secret(*outcomes, but=("c.yaml",)):
    for outcome in outcomes:
        assert "SECRET" not in outcome.out + outcome.err
    for path in Path().iterdir():
        assert path.name in but or b"SECRET" not in path.read_bytes(), path


def test_outputs(cli):
    with uproot.recreate("m.root") as maps:
        for name, value in {"e": 0.5, "f": 0.6}.items():
            maps[name] = np.array([value]), np.array([0.0, 100.0])
    files = {"/events.root": FILE.read_bytes(), "/m.root": Path("m.root").read_bytes()}
    with web_server(files=files) as url:
        events = secret(url, "events.root")
        low, high = (f"{secret(url, 'm.root')}:{name}" for name in "ef")
        config = net_config(f"{events}:events", secret(url, "absent.root"), efficiency={"map": low, "axes": ["pt"]})
        config["scan"] = {"species.plus.efficiency.map": [low, high]}
        config["systematics"] = {"map": [{"species.minus.efficiency.map": high}]}
        save_config("c.yaml", config)
        outcomes = [
            cli("run", "c.yaml", "--skip-bad-files", "-o", "r.json", "-o", "r.state", "--checkpoint", "k.state"),
            cli("merge", "r.state", "-o", "m.json", "-o", "m.csv"),
            cli("check", "c.yaml", events),
            cli("run", "c.yaml", status=3),
            cli("inspect", events),
            cli("init", events),
        ]
    assert_no_secret(*outcomes)
    inputs = json.loads(Path("m.json").read_text())["inputs"]
    assert re.fullmatch(r"http://\*\*\*@127.0.0.1:\d+/events.root\?\*\*\*\w{8}:events", inputs["files"][0]["path"])
    assert "absent.root" in inputs["skipped"][0]["path"]


def test_errors_of_the_client_and_their_tracebacks():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        with web_server(redirect=secret(url, "b.root")) as door:
            for name, message in [
                (secret(url, "a.root"), "refused"),
                (f"{door}/a.root", "refused"),
                (without_secrets(secret(url, "a.root")), "Put it back"),
            ]:
                with pytest.raises(effcorr.EffcorrError, match=message) as caught:
                    effcorr.run(net_config(name), overrides={"input.retries": 0})
                assert "SECRET" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("key", ["id", "password"])
def test_files_that_differ_only_in_their_query(cli, key):
    with web_server(files={f"/get?{key}=1": FILE.read_bytes(), f"/get?{key}=3": OTHER.read_bytes()}) as url:
        save_config("c.yaml", net_config(*(f"{url}/get?{key}={number}" for number in (1, 2, 3))))
        cli("run", "c.yaml", "--skip-bad-files", "-o", "r.json")
    inputs = json.loads(Path("r.json").read_text())["inputs"]
    assert (len(inputs["files"]), len(inputs["skipped"])) == (2, 1)
    assert len({file["path"] for file in inputs["files"] + inputs["skipped"]}) == 3


def unfinished_run(cli, names, files):
    """Leaves a checkpoint that holds the first of two files."""
    save_config("c.yaml", net_config(*names))
    cli("run", "c.yaml", "--checkpoint", "k.state", "--skip-bad-files")
    files["/b.root"] = OTHER.read_bytes()


def test_a_new_token_does_not_block_a_resume(cli):
    files = {"/a.root": FILE.read_bytes(), "/a.root?token=other": OTHER.read_bytes()}
    with web_server(files=files) as url:
        unfinished_run(cli, [secret(url, name) for name in ("a.root", "b.root")], files)
        changed = [secret(url, name, "other") for name in ("a.root", "b.root")]
        assert "has changed" in cli("run", "c.yaml", *changed, "--checkpoint", "k.state", status=3).err
        renewed = [secret(url, name, "NEWSECRET") for name in ("a.root", "b.root")]
        assert_no_secret(cli("run", "c.yaml", *renewed, "--checkpoint", "k.state", "-o", "r.json"))
    assert_same(effcorr.Result.load("r.json"), effcorr.run(net_config(FILE, OTHER)))


def test_a_checkpoint_that_holds_whole_urls(cli):
    """As effcorr 0.1.0 wrote them."""
    files = {"/a.root": FILE.read_bytes()}
    with web_server(files=files) as url:
        names = [secret(url, name) for name in ("a.root", "b.root")]
        unfinished_run(cli, names, files)
        data = Path("k.state").read_bytes()
        end = 24 + struct.unpack_from("<Q", data, 16)[0]
        header = json.loads(data[24:end])
        (begun,) = header["coverage"]["files"].values()
        begun["path"] = names[0]
        header["coverage"]["skipped"] = {names[1]: f"cannot read {names[1]}: with url: /b.root?token=SECRET (refused)"}
        header["description"]["config"]["input"]["files"] = names
        header["job"]["the list of input files, or the size of one"] = digest([(name, None) for name in names])
        text = json.dumps(header).encode()
        content = data[:16] + struct.pack("<Q", len(text)) + text + data[end:-32]
        Path("k.state").write_bytes(content + hashlib.sha256(content).digest())
        merged = cli("merge", "k.state", "--allow-partial", "-o", "m.json", "-o", "m.state")
        assert_no_secret(merged, cli("run", "c.yaml", "--checkpoint", "k.state", "-o", "r.json"))
    assert_same(effcorr.Result.load("r.json"), effcorr.run(net_config(FILE, OTHER)))

"""The command as a process of its own: pipes, terminals and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest

ARGUMENTS = ["fit", "-", "--x", "x", "--y", "y"]
COMMAND = [sys.executable, "-m", "metrofit", *ARGUMENTS]
MANY = b"id,x,y\n" + b"".join(b"%d,%d,%d\n" % (i // 3, i, i * i % 7) for i in range(60_000))
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals and signals")


def after(preparation):
    code = f"import sys; from metrofit._cli import console, main; {preparation}; sys.exit(main())"
    return [sys.executable, "-c", code, *ARGUMENTS]


def test_text_needs_no_extra():
    extras = ["pandas", "pyarrow", "openpyxl", "scipy", "tqdm", "matplotlib", "dask", "xarray"]
    command = after(f"sys.modules.update(dict.fromkeys({extras}))")
    german = "x;y\n0;0,5\n1;2,5\n2;4,5\n".encode("utf-16")
    done = subprocess.run([*command, "--format", "json"], input=german, capture_output=True)
    [line] = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, b"")
    assert [line["a0"], line["a1"]] == pytest.approx([0.5, 2])

    done = subprocess.run(command, input=b"PAR1....PAR1", capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"metrofit[files]" in done.stderr


def test_a_file_that_is_not_there(metrofit, tmp_path):
    status, _, err = metrofit("fit", tmp_path / "none.csv", *ARGUMENTS[2:])
    assert (status, err.count("\n")) == (2, 1)
    assert "none.csv" in err


@posix
def test_a_closed_pipe_ends_it_quietly():
    with subprocess.Popen([*COMMAND, "--by", "id", "--format", "csv"], **PIPES) as process:
        process.stdin.write(MANY)
        process.stdin.close()
        assert process.stdout.readline().startswith(b"id,n_points,a0")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix
def test_an_interrupt_is_one_line():
    command = after("import signal; signal.signal(signal.SIGINT, signal.default_int_handler)")
    with subprocess.Popen(command, **PIPES) as process:
        process.stdin.write(MANY)  # More than a pipe holds, so it is reading when this returns.
        process.send_signal(signal.SIGINT)
        assert process.communicate() == (b"", b"metrofit: error: interrupted\n")
        assert process.returncode == 130


@posix
def test_long_work_shows_a_bar_on_a_terminal_only(tmp_path):
    command = [*after("console.PATIENCE = 0"), "--by", "id", "-o", tmp_path / "a.csv"]
    assert subprocess.run(command, input=MANY, capture_output=True).stderr == b""
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as stderr:
        subprocess.run(command, input=MANY, stderr=stderr, check=True)
        stderr.write(b"end")
        stderr.flush()
        text = b""
        while not text.endswith(b"end"):
            text += shown.read(4096)
    assert b"\rwriting [###" in text
    assert text.endswith(b"  \rend")

import json
import signal

import pytest
from oracle import ROOT
from running import MANY_CELLS, command, plain_proof, proved, records, started, wait_for

import rigor
from rigor.kernel.errors import TimeLimitError
from rigor.search.work import answers

ARM = ROOT / "examples/robot-arm.toml"


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder := tmp_path_factory.mktemp("cache")))
    return folder / "rigor"


@pytest.fixture
def searched(monkeypatch):
    """The cells that this process searches. After `limit` of them, its time is up."""

    class Cells(list):
        limit = None

    cells, resolve_all = Cells(), answers.resolve_all

    def counted(task, jobs):
        if len(cells) == cells.limit:
            cells.limit = None
            raise TimeLimitError("the time limit was reached")
        cells.extend(answers.cell_name(job.path) for job in jobs)
        return resolve_all(task, jobs)

    monkeypatch.setattr(answers, "resolve_all", counted)
    return cells


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The lines of the checkpoint of a finished run."""
    path = tmp_path_factory.mktemp("whole") / "saved"
    assert rigor.verify(MANY_CELLS, checkpoint=path, jobs=1).certificate.document == plain_proof()
    return path.read_text().splitlines()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_without_searching_its_cells_again(tmp_path, searched, ending):
    proof, checkpoint = tmp_path / "proof.json", tmp_path / "proof.json.checkpoint"
    words = "verify", MANY_CELLS, "--certificate", proof
    expected = plain_proof()
    with started(
        "rigor", *words, "--jobs", 2, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_for(lambda: proved(checkpoint), process)
        process.send_signal(ending)
        errors = process.communicate()[1]
    assert (process.returncode, "--resume" in errors) == ((130, True) if ending == signal.SIGINT else (-9, False))
    assert not proof.exists() and command("check", checkpoint)[0] == 2
    saved = [record["cell"] for record in records(checkpoint)]
    searched.clear()
    assert command(*words, "--jobs", 1, "--resume")[0] == 0
    assert searched and not set(saved) & set(searched)
    assert command("check", proof, "--problem", MANY_CELLS)[0] == 0 and json.loads(proof.read_text()) == expected
    assert list(tmp_path.iterdir()) == [proof]


def test_a_run_without_a_certificate_resumes_from_the_cache(tmp_path, searched, cache, monkeypatch):
    monkeypatch.chdir(tmp_path)
    searched.limit = 12
    status, _, errors = command("verify", MANY_CELLS, "--jobs", 1)
    (checkpoint,) = cache.iterdir()
    assert status == 3 and str(checkpoint) in errors and "--resume" in errors and not list(tmp_path.iterdir())
    assert command("verify", MANY_CELLS, "--jobs", 1, "--resume", "--certificate", "proof.json")[0] == 0
    assert len(searched) == len(set(searched)) and not list(cache.iterdir())


def test_finished_and_quick_runs_leave_nothing(tmp_path, cache):
    for words in (["verify", ARM], ["reach", ARM], ["verify", ROOT / "tests/traps/decimal.toml"]):
        assert command(*words)[2] == ""
    assert command("verify", ROOT / "tests/traps/decimal.toml", "--certificate", tmp_path / "proof.json")[0] == 3
    status, _, errors = command("verify", ARM, "--resume")
    assert status == 0 and "from the beginning" in errors and not [*cache.iterdir(), *tmp_path.iterdir()]


def test_saved_work_is_never_overwritten(tmp_path, searched):
    problem, checkpoint = tmp_path / "problem.toml", tmp_path / "proof.json.checkpoint"
    words = "verify", problem, "--jobs", 1, "--certificate", tmp_path / "proof.json"
    problem.write_text(MANY_CELLS.read_text())
    searched.limit = 5
    command(*words)
    saved, searched.limit = checkpoint.read_bytes(), 7
    status, _, errors = command(*words)
    assert status == 3 and "afresh" in errors and checkpoint.read_bytes() == saved

    status, _, errors = command(*words, "--resume", "--order", 2)
    assert status == 2 and "another order" in errors
    problem.write_text(MANY_CELLS.read_text().replace("x < 1.7", "x < 1"))
    status, output, errors = command(*words, "--resume")
    assert status == 2 and not output and "differs in its requirements" in errors and checkpoint.read_bytes() == saved
    status, _, errors = command(*words)
    assert status == 1 and f"{checkpoint}.1" in errors and checkpoint.with_suffix(".checkpoint.1").read_bytes() == saved


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for more in ([], ["--resume"]):
        status, _, errors = command("verify", ARM, "--checkpoint", tmp_path / "notes", *more)
        assert status == 2 and "no checkpoint" in errors and (tmp_path / "notes").read_text() == "mine"


def test_a_run_goes_on_where_it_cannot_save(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    status, _, errors = command("verify", ARM)
    assert status == 0 and "saves nothing" in errors


def test_a_new_title_and_spelling_are_the_same_problem(tmp_path, whole, searched):
    (tmp_path / "saved").write_text("\n".join(whole))
    (tmp_path / "p.toml").write_text(MANY_CELLS.read_text().replace("Many", "Some").replace("0.9*x", "0.90 * x"))
    result = rigor.verify(tmp_path / "p.toml", checkpoint=tmp_path / "saved", resume=True, jobs=1)
    assert result.verdict == "safe" and not searched


def test_a_torn_record_costs_that_record_alone(tmp_path, whole, searched):
    (tmp_path / "saved").write_text("\n".join(whole)[:-20])
    for _ in range(2):
        result = rigor.verify(MANY_CELLS, checkpoint=tmp_path / "saved", resume=True, jobs=1)
        assert searched == [json.loads(whole[-1])["cell"]] and result.certificate.document == plain_proof()


def test_spoilt_records_are_searched_again(tmp_path, whole, searched):
    tables = [json.loads(line) for line in whole[1:]]
    splits, leaves = ([table for table in tables if key in table] for key in ("failure", "leaf"))
    failure = splits[0]["failure"]
    for_splits = [
        {"axis": 7},
        {"axis": None},
        {"axis": True},
        {"effort": [99, *tables[0]["effort"][1:]]},
        {"steps": -1},
    ]
    for_splits += [{"failure": ["?", *failure[1:]]}, {"failure": [*failure[:2], 5, *failure[3:]]}, {"failure": None}]
    for_leaves = [{"leaf": leaf} for leaf in (None, 0, {}, {"rule": "trust me"}, {**leaves[0]["leaf"], "steps": []})]
    spoilt = [*zip(splits, for_splits, strict=False), *zip(leaves, for_leaves, strict=False)]
    for table, change in spoilt:
        table.update(change)
    lines = [whole[0], "[1]", "\0\0\xff", "[" * 10_000, '{"cell": 3}', *map(json.dumps, tables)]
    (tmp_path / "saved").write_text("\n".join(lines))
    result = rigor.verify(MANY_CELLS, checkpoint=tmp_path / "saved", resume=True, jobs=1)
    assert sorted(searched) == sorted(table["cell"] for table, _ in spoilt)
    assert result.certificate.document == plain_proof()


def test_a_forged_checkpoint_never_gives_safe(tmp_path, whole):
    # False, but at no rational point: there is no counterexample, and only the kernel stands in the way.
    problem = rigor.Problem(
        period=1, horizon=12, states={"x": [0, 1], "y": [0, 1]}, update={"x": "x", "y": "y"},
        require=[{"always": "abs(x - 1/pi) > 0"}],
    )  # fmt: skip
    path, leaf = tmp_path / "saved", next(table for table in map(json.loads, whole) if "leaf" in table)
    assert rigor.verify(problem, checkpoint=path, jobs=1, method="uniform").verdict == "unknown"
    header, root = path.read_text().splitlines()
    without_failure = {key: value for key, value in json.loads(root).items() if key != "failure"}
    for forged in (leaf | {"cell": ""}, without_failure, leaf | {"cell": "", "outcome": "safe", "axis": 0}):
        path.write_text(f"{header}\n{json.dumps(forged)}\n")
        result = rigor.verify(problem, checkpoint=path, resume=True, jobs=1, method="uniform")
        assert result.verdict == "unknown" and result.proved_share == 0


def test_reach_resumes_too(tmp_path, searched):
    first = rigor.reach(ARM, checkpoint=tmp_path / "saved", jobs=1)
    searched.clear()
    again = rigor.reach(ARM, checkpoint=tmp_path / "saved", resume=True, jobs=1)
    assert first.cells > 1 and not searched and again.certificate.document == first.certificate.document
    with pytest.raises(rigor.InputError, match="another command"):
        rigor.verify(ARM, checkpoint=tmp_path / "saved", resume=True)

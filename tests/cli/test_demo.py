import shlex

import nwbfi


def test_the_demo_finds_the_truth_and_its_next_steps_work(cli, tmp_path):
    outcome = cli("demo", "-o", tmp_path)
    lines = outcome.out.splitlines()
    rows = [line.split()[1:] for line in lines if line.startswith("I_")]
    assert len(rows) == 3
    for estimate, error, truth in rows:
        assert abs(float(estimate) - float(truth)) < 3 * float(error)
    stored = nwbfi.load_results(tmp_path / "simulated.nwb")
    assert {path.stem for path in tmp_path.glob("*.png")} == set(stored) != set()
    assert [cli(*shlex.split(line)[1:]).code for line in lines if line.startswith("  nwbfi")] == [
        0,
        0,
    ]


def test_the_demo_never_overwrites_a_real_file(cli, tmp_path, simulated):
    nwbfi.write_session(
        tmp_path / "simulated.nwb", simulated.session, {"session_description": "Mine"}
    )
    assert "not from an earlier demo" in cli("demo", "-o", tmp_path).err

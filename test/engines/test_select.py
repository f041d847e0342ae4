"""The choice between the two engines, and what a check-up can do without."""

import subprocess
import sys

import pytest

from afd_ros import InputError, Planner, load_problem
from support.checkup_base import BASE


@pytest.mark.parametrize(
    ("problem", "said"),
    [
        ("unicycle", "The general engine plans and judges it, because it has no `and_milder`"),
        ("rover_checkup", "The check-up engine plans and judges it, because it has `and_milder`"),
    ],
)
def test_check_names_the_engine_and_why(afd, problem, said):
    assert said in afd("check", problem)[1]


def test_an_option_that_the_engine_ignores_gets_one_warning(afd, tmp_path):
    (path := tmp_path / "base.yaml").write_text(BASE)
    *_, errors = afd("plan", path, "--method", "refined", "--budget", "50")
    assert errors.count("ignores `method`, `budget`.") == 1
    with pytest.warns(UserWarning, match="check-up engine .* ignores `feedback`"):
        Planner(load_problem("rover_checkup"), feedback=True)


def test_a_checkup_is_planned_verified_and_judged_without_jax(tmp_path):
    (tmp_path / "base.yaml").write_text(BASE)
    script = """if True:
        import sys
        sys.modules.update(jax=None, immrax=None, optax=None)
        from afd_ros.cli.main import main
        for words in "plan -o p.json", "verify p.json", "mildest", "simulate --mode nominal":
            command, *rest = words.split()
            assert not main([command, "base.yaml", *rest]), words
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert b"Verified." in done.stdout


def test_without_jax_a_file_of_equations_gets_the_remedy(afd, monkeypatch):
    monkeypatch.setattr("afd_ros.engines.select.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"unicycle: needs the general engine.*calibrated file"):
        Planner(load_problem("unicycle"))
    status, _, said = afd("check", "unicycle")
    assert status == 0 and "needs the general engine" in said
    assert afd("check", "rover_checkup")[2] == ""

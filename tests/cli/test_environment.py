import os
import subprocess
import sys

from givd.cli import mistyped_variables


def test_variables_that_are_read_draw_no_warning():
    names = "PATH GIVD_REGION givd_models GIVD_ASHF GIVD_ASHF__DEGREE GIVD_STATION_TOKEN"
    assert mistyped_variables(names.split()) == []


def test_a_mistyped_variable_is_named_without_its_value():
    mistyped = dict.fromkeys(("GIVD_ASHF_DEGREE", "GIVD_DATABSE_URL", "GIVD_XYZ"), "secret")
    command = [sys.executable, "-m", "givd", "--version"]
    done = subprocess.run(
        command, env=os.environ | mistyped, capture_output=True, text=True, check=True
    )
    assert done.stderr.splitlines() == [
        "givd: GIVD_ASHF_DEGREE is not a setting; did you mean GIVD_ASHF__DEGREE?",
        "givd: GIVD_DATABSE_URL is not a setting; did you mean GIVD_DATABASE_URL?",
        "givd: GIVD_XYZ is not a setting.",
    ]

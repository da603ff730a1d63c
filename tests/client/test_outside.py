import subprocess
import sys


def test_correcting_a_recording_loads_no_estimator_and_no_plots():
    program = "import sys, givd.client.correct, givd.client.outside; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "givd.client.outside" in loaded
    unwanted = {"matplotlib", "givd.study", "givd.models.catalogue", "givd.models.codec"}
    assert [name for name in loaded if name in unwanted or name.endswith(".estimator")] == []

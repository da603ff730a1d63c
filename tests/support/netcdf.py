"""IOOS's checker of the CF conventions, with the table of standard names that it ships."""

from compliance_checker.cf.cf import CF1_11Check
from compliance_checker.suite import CheckSuite


def cf_faults(path):
    """Every message of a failed check, recommendations included."""
    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    with suite.load_local_dataset(str(path)) as dataset:
        groups, crashes = suite.run_all(dataset, ["cf"])["cf"]
    assert not crashes
    assert len(groups) > 10
    return [f"{each.name}: {each.msgs}" for each in groups if each.value[0] != each.value[1]]

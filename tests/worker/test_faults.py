import pytest

from benchmarks.faults import fault_run

KINDS = 16


@pytest.mark.slow
def test_every_job_has_one_right_result_after_each_kind_of_fault(tmp_path, s3):
    findings = fault_run(tmp_path, 3 * KINDS, KINDS, 0, s3)
    assert findings.problems == []
    assert (len(findings.faults), findings.cones, findings.damaged_inputs) == (KINDS, 1, 1)
    assert findings.restarted > 0, "no fault hit a job"

"""Random jobs against a model. ``python -m benchmarks.jobs`` runs many more."""

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.service.daemon.model import Job
from tests.service.daemon.replay import fitting_once


@pytest.mark.slow
def test_no_order_of_commands_corrections_restarts_and_damage_breaks_a_job():
    quick = settings(
        max_examples=5,
        stateful_step_count=12,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    with fitting_once():
        run_state_machine_as_test(Job, settings=quick)

"""`compare`, for the heat of reaction."""

import pytest

from edge_app.comparison.heat import EXPONENTIAL, best_errors, print_comparison
from edge_app.site.load import parse_site
from tests.engine.heat.plant import (
    SITE,
    Plant,
    scans_of,
)


def test_both_filters_are_compared_on_a_recording(capsys):
    scans = [scan._replace(span=12) for scan, _ in scans_of(Plant().readings())]
    print_comparison(parse_site(SITE), scans)
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line}
    for method in ("exponential", "Kalman"):
        assert float(rows[method][-3]) == pytest.approx(150, rel=0.1)


def test_every_model_beats_the_exponential_filter_on_the_benchmark_batch():
    errors = {method: rms for method, (rms, _, _) in best_errors().items()}
    assert 4.5 < errors.pop(EXPONENTIAL) < 5.8
    assert max(errors.values()) < 3.3

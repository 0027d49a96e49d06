import csv
import io
import json

import numpy as np
import pytest
from PIL import Image
from pydantic import ValidationError
from skimage.data import gravel

from core.errors import InputError
from core.learning import learn
from core.learning.paper import MatrixModel, mean_approximation_error
from core.notices import messages
from core.studies import Sweep, sweep
from core.studies.trade_off import choices, edge_notices

IMAGE, REFERENCE = gravel()[:80, :80], gravel()[300:330, 300:330]
SHARED = {"patch": (5, 5), "patches": 500, "iterations": 5, "seed": 3}
OPTIONS = Sweep(atoms=(16, 8), sparsities=(5, 0.02, 0.5, 5), **SHARED)


class Recording:
    def __init__(self, state=None):
        self.state, self.saved = state, []

    def load(self):
        return self.state

    def save(self, state):
        self.saved.append(state)


@pytest.fixture(scope="module")
def checkpoint():
    return Recording()


@pytest.fixture(scope="module")
def study(checkpoint):
    return sweep([IMAGE], OPTIONS, REFERENCE, checkpoint=checkpoint)


def test_each_combination_has_one_row_and_one_picture(study):
    rows = study.report["table"]
    grid = [(t, s, w) for t in ("tensor", "matrix") for s in (8, 16) for w in (0.02, 0.5, 5)]
    assert [(row["type"], row["atoms"], row["sparsity"]) for row in rows] == grid
    assert json.loads(study.files["table.json"]) == rows
    written = csv.DictReader(io.StringIO(study.files["table.csv"].decode()))
    assert [float(row["mae"]) for row in written] == [row["mae"] for row in rows]
    plots = {"convergence.png", "trade-off.png", "mae-nonzeros.png", "density-mae-atoms.png"}
    pictures = plots | {row["picture"] for row in rows}
    assert len(pictures) == 16 and set(study.files) == pictures | {"table.json", "table.csv"}
    assert all(np.asarray(Image.open(io.BytesIO(study.files[name]))).std() > 0 for name in pictures)
    assert [choice["sparsity"] for choice in study.report["chosen"]] == [0.5] * 4
    assert not study.notices


def test_a_row_describes_the_dictionary_that_learning_gives(study):
    learned = learn([IMAGE], MatrixModel(atoms=16, sparsity=5, **SHARED))
    row, arrays = study.report["table"][-1], learned.dictionary.arrays
    assert (row["objective"], row["density"]) == (learned.report["objective"], learned.report["density"])
    assert row["mae"] == pytest.approx(
        mean_approximation_error(arrays["atoms"], (5, 5), REFERENCE / IMAGE.max())
    )


def test_a_larger_weight_trades_fit_for_sparser_codes(study):
    for first in range(0, 12, 3):
        low, middle, high = study.report["table"][first : first + 3]
        assert low["nonzeros"] > middle["nonzeros"] > high["nonzeros"]
        assert low["squared_residual"] < middle["squared_residual"] < high["squared_residual"]


def test_a_resumed_sweep_learns_only_what_is_left(study, checkpoint):
    second = Recording(checkpoint.saved[9])
    resumed = sweep([IMAGE], OPTIONS, REFERENCE, checkpoint=second)
    assert len(second.saved) == 2
    assert all(resumed.files[name] == study.files[name] for name in study.files if name.endswith(".png"))


def test_without_a_reference_the_mae_is_flagged():
    study = sweep([IMAGE], Sweep(types=("matrix",), atoms=(4,), sparsities=(1e4,), **SHARED))
    assert "training image" in messages(study.notices)[-1] and study.report["table"][0]["mae"] > 0


def test_the_rule_picks_the_point_nearest_the_origin_and_warns_at_an_end():
    points = {0.1: (3.0, 0.0), 1: (2.0, 1.0), 10: (0.0, 8.0)}
    rows = [
        {"type": "tensor", "atoms": 9, "patches": 100, "sparsity": w, "code_sum": c, "squared_residual": r}
        for w, (c, r) in points.items()
    ]
    assert choices(rows) == [{"type": "tensor", "atoms": 9, "sparsity": 1, "sparsity_by_totals": 10}]
    assert not edge_notices(rows)
    assert "largest" in edge_notices(rows[:2])[0].message and "smallest" in edge_notices(rows[1:])[0].message


@pytest.mark.parametrize("reference", [REFERENCE[:3], np.full((9, 9), np.nan), np.ones((2, 9, 9))])
def test_a_bad_reference_is_refused_before_any_learning(reference):
    with pytest.raises(InputError) as raised:
        sweep([IMAGE], OPTIONS, reference, lambda *_: pytest.fail("it began"))
    assert raised.value.field == "reference"


def test_impossible_grids_are_refused():
    with pytest.raises(ValidationError, match="limit of 100"):
        Sweep(atoms=tuple(range(1, 12)))
    with pytest.raises(ValidationError, match="cannot train 300"):
        Sweep(patches=200)
    assert Sweep().largest_model().tensor_shape == (10, 300, 10)

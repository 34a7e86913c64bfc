"""No wrong value and no false claim on random problems. TOLLKIT_PROBLEMS says how many.

Shards let several workers share a long run. The last to end judges them all, and ``-rP`` shows its
report even if it passes.
"""

import json
import os

import campaign
import pytest
from random_cases import FEATURES, build, features_of

PROBLEMS = int(os.environ.get("TOLLKIT_PROBLEMS", "40"))
SHARDS = min(-(-PROBLEMS // 20), 40)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """One folder for all the workers of this run."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "random-problems"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.mark.parametrize("shard", range(SHARDS))
def test_every_value_and_claim_is_true(shard, shared_folder):
    own = campaign.run(campaign.draw_ids(PROBLEMS)[shard::SHARDS])
    # Renaming lets another worker see the record whole or not at all.
    draft = shared_folder / f"{shard}.draft"
    draft.write_text(json.dumps(own))
    draft.rename(draft.with_suffix(".json"))
    records = [json.loads(path.read_text()) for path in sorted(shared_folder.glob("*.json"))]
    if len(records) == SHARDS:
        whole = campaign.merge(records)
        print(campaign.report(whole))
        if frail := campaign.frail_methods(whole):
            pytest.fail(f"these methods fail on 1% of problems or more: {frail}", pytrace=False)
    if cases := sorted({fault["case"] for fault in own["faults"]}):
        pytest.fail(f"faults in: python tests/properties/campaign.py {' '.join(cases)}", False)


def test_the_cases_differ_and_have_every_feature():
    ids = campaign.draw_ids(40)
    assert len({build(case_id).town for case_id in ids}) == len(ids)
    assert {name for case_id in ids for name in features_of(case_id)} == set(FEATURES)


def test_an_id_always_gives_the_same_case():
    everything = "123456" + "".join(letter for letter, _ in FEATURES.values())
    assert build(everything) == build(everything)


@pytest.mark.parametrize(
    ("case", "checks"),
    [
        pytest.param("872ezl", "schemes", id="a surplus of nearly 0 is all noise"),
        pytest.param("488ceyu", "schemes", id="and so is one beside huge costs"),
        pytest.param("638zdsgqy", "pricing", id="a tiny pair makes SCIP cut off the best tolls"),
        pytest.param("803tkznsqy", "pricing", id="all travel is free"),
        pytest.param("245czdsu", "pricing", id="a trace of flow on a tied link"),
        pytest.param("401ctzwpq", "fronts", id="a front's point on a tie"),
        pytest.param("1046ctqbly", "assignments", id="a tiny pair in the rounding of a large one"),
        pytest.param("150cokwgbly", "pricing", id="an optimum within the gap of a tie"),
        pytest.param("3tdsqbu", "proofs", id="booths whose steps pass over no toll"),
        pytest.param("336dyu", "assignments", id="a conical link far over capacity"),
    ],
)
def test_a_rare_case_that_the_long_run_holds(case, checks):
    assert campaign.run([case], [checks])["faults"] == []

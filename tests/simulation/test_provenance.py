import functools

import sade
from sade.designs import complete

RUN = {"replications": 2, "seed": 3}


def test_each_row_says_what_made_it():
    def heavy_tailed(trial, rng):
        return rng.standard_t(3, len(trial))

    test = {"effect": 1, "level": 0.1, "ratio": (4, 2), "outcome": heavy_tailed}
    results = sade.compare("M1", "CR", 20, **test, **RUN)
    assert results.iloc[:, 7:].drop_duplicates().to_dict("records") == [
        {
            "trials": 2,
            "seed": 3,
            "rule": "CompleteRandomization()",
            "patients": "Scenario(binary=4)",
            "effect": 1,
            "level": 0.1,
            "ratio": "2:1",
            "outcome": "own: heavy_tailed",
            "analysis": "paper",
            "reading": "either",
            "groups": "single patients",
            "details": "none",
            "draws": 0,
            "terms": 5,
        }
    ]


def test_a_users_code_never_passes_for_ours(monkeypatch):
    class CompleteRandomization(complete.CompleteRandomization):
        pass

    class Scenario(sade.Scenario):
        pass

    def fair(past, arms, new):
        return 0.5

    rules = {"ours": "CR", "subclass": CompleteRandomization(), "function": sade.Rule(fair)}
    results = sade.compare(Scenario(binary=4), rules, 20, **RUN)
    assert set(results["patients"]) == {"own: Scenario(binary=4)"}
    assert results["rule"].unique().tolist() == [
        "CompleteRandomization()",
        "own: CompleteRandomization()",
        "Rule(probability=fair)",
    ]

    toss = complete.CompleteRandomization.toss
    replaced = functools.wraps(toss)(lambda *arguments: toss(*arguments))
    monkeypatch.setattr(complete.CompleteRandomization, "toss", replaced)
    assert set(sade.compare("M1", "CR", 20, **RUN)["rule"]) == {"own: CompleteRandomization()"}

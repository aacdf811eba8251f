import pytest

from abundia.results.findings import findings
from abundia.results.verdict import Check


def caution(name, area=""):
    return Check(name, "caution", f"<{name}{area}>", area)


def test_the_cause_comes_first_and_the_gravest_check_is_given_in_full():
    checks = [Check("priors", "unreliable", "<priors>"), caution("precision"), caution("auxiliary-data")]
    ((level, message, members),) = findings(checks)
    assert level == "unreliable" and set(members) == set(checks)
    assert message == "<auxiliary-data> <priors> The same cause may be why the interval is wide."


@pytest.mark.parametrize("symptom", ["outlier", "conflict", "fit", "predictive", "plausibility"])
def test_an_odd_season_explains_any_misfit(symptom):
    (finding,) = findings([caution(symptom), caution("odd-season")])
    assert finding.message.startswith("<odd-season> The same cause")


def test_unrelated_and_passed_checks_stay_apart():
    checks = [
        *map(caution, ["fit", "fit", "conflict", "precision", "bound", "bound"]),
        Check("priors", "ok", ""),
    ]
    assert sorted([check.id for check in finding.checks] for finding in findings(checks)) == [
        ["bound"],
        ["bound"],
        ["conflict", "fit", "fit"],
        ["precision"],
        ["priors"],
    ]


def test_areas_share_a_warning_but_do_not_explain_each_other():
    checks = [caution("odd-season", "A"), caution("fit", "B"), caution("fit", "C"), caution("precision")]
    assert [finding.message for finding in findings(checks)] == [
        "<precision>",
        "<odd-seasonA>",
        "<fitB> Likewise in C.",
    ]


def test_a_graver_fault_of_one_area_is_not_folded_into_a_warning_about_the_whole():
    checks = [caution("anchor"), Check("area-precision", "unreliable", "<A>", "A")]
    assert [finding[:2] for finding in findings(checks)] == [("unreliable", "<A>"), ("caution", "<anchor>")]

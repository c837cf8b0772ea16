import pytest

from epispace.readers.matrices.ages import band_labels, lowest_age, lowest_ages

SPELLINGS = {
    0: ["0", "0.0", "0-4", "00_04", "[0,5)", "0 to 4", "<5", "under 5", "X0.4", "age_0_4", "Y_LT5"],
    5: ["5–9", "5 - 9 years", "[5, 10)", "X.5.10.", "Age 5", "A05-09", "Y5-9"],
    75: ["75+", "[75,Inf)", "75 and over", "75plus", "≥75", "X75.", "75 years or older", "Y_GE75"],
    None: ["young", "", "2024-05-09", "-5", "group 3", "3 farms"],
}


@pytest.mark.parametrize("age", SPELLINGS)
def test_the_usual_spellings_give_the_lowest_age(age):
    assert {label: lowest_age(label) for label in SPELLINGS[age]} == dict.fromkeys(
        SPELLINGS[age], age
    )


def test_bands_are_labelled_so_that_they_read_back():
    labels = band_labels([0, 1, 5, 75])
    assert labels == ["0", "1-4", "5-74", "75+"]
    assert lowest_ages(labels).tolist() == [0, 1, 5, 75]
    assert lowest_ages(["0-4", "0-17"]) is None

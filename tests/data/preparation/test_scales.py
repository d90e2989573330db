"""The order of answers, and what is off their scale."""

import numpy as np
import pandas as pd
import pytest

import aldag_jax as ax

SCALES = """
Under 18|18-24|25-44|65+
Less than $10,000|$10,000 - $49,999|$50k to $99k|$1.5M or more
unter 500 €|500 bis unter 1.500 €|1.500 bis unter 3.000 €|3.000 € und mehr
None|1|2|3 or more
Less than 6 months|6 months to a year|1-2 years|More than 5 years
Moins d'un an|1 à 3 ans|Plus de 10 ans
Less than 30 minutes|30-60 minutes|1-2 hours|2+ hours
Never|Less often|Once a year or less|A few times per month|Weekly|3-4 days a week|Every day
Nie|Einmal im Monat|Mehrmals pro Woche|Täglich
Nunca|Una vez al mes|2-3 veces por semana|Todos los días
In the last week|In the last month|More than a year ago|Never
No, never|Yes, once|Yes, more than once
Once|Twice|Three times|More than five times
Under 5 ft.|5'2"|5'10"|6'0"|6'6" and above
Below -10|-10 to 0|1 to 10|Above 10
Level 1|Level 2|Level 10
-2 Much worse|-1 Worse|0 The same|+1 Better
1 - Never|2 - Once a week|3 - Lots
Calm (1)|Uneasy (2)|Tense (3)
Not at all|2|3|4|Very much
Strongly disagree|2|3|Neutral|5|6|Strongly agree
Not at all wobbly|Slightly wobbly|Moderately wobbly|Very wobbly|Extremely wobbly
Very illegible|Illegible|Neither legible nor illegible|Legible|Very legible
Very dovish|Dovish|Moderate|Hawkish|Very hawkish
No, not rude at all|Yes, somewhat rude|Yes, very rude
Much less|Less|About the same|More|Much more
Strongly disagree|Disagree|Neutral
Neutral|Slightly agree|Agree
None at all|A little|A moderate amount|A lot|A great deal
Helemaal mee oneens|Mee oneens|Niet mee eens, niet mee oneens|Mee eens|Helemaal mee eens
Helemaal niet belangrijk|Niet zo belangrijk|Redelijk belangrijk|Heel belangrijk
Discordo totalmente|Discordo|Não concordo nem discordo|Concordo|Concordo totalmente
Nada útil|Poco útil|Bastante útil|Muy útil
Pas du tout utile|Peu utile|Assez utile|Très utile
Per niente|Poco|Abbastanza|Molto
Trifft gar nicht zu|Trifft eher nicht zu|Trifft eher zu|Trifft voll zu
Very low|Low|Medium|High
No pain|Mild pain|Moderate pain|Severe pain
Nooit|Zelden|Soms|Vaak|Altijd
No|Maybe|Yes
Too little|About right|Too much
Less than high school|High school graduate|Some college|Bachelor's degree|Graduate degree|PhD
Hauptschule|Realschule|Abitur|Hochschulabschluss
"""
NO_SCALES = """
Group 1|Group 2|Group 3
1st|2nd|3rd|Crew
Red|Dark red|Green
Married|Not married|Widowed
None|Car|Bus
No|Both|Neither
2020-03-01|2020-04-01|2020-05-01
Very tall|Rich|Tall
9am-12pm|12pm-3pm|3pm-6pm
Large city|Small city|Small town|Large town
Primary care|Secondary care|University hospital
Yes|No|Don't know
"""


def read(answers, **options):
    return ax.read(pd.DataFrame({"q": list(answers)[::-1] * 3}), **options)


@pytest.mark.parametrize("scale", SCALES.strip().splitlines())
def test_a_scale_gets_its_order_with_or_without_a_non_answer(scale):
    for answers in (scale.split("|"), [*scale.split("|"), "I prefer not to answer"]):
        data = read(answers)
        assert list(data.levels["q"]) == answers and data.ordered == ("q",)
        assert data.variables[0].n_points == len(scale.split("|"))


@pytest.mark.parametrize("answers", NO_SCALES.strip().splitlines())
def test_other_answers_are_no_scale(answers):
    assert not read(answers.split("|")).ordered


@pytest.mark.parametrize(
    ("answers", "off_scale"),
    [
        ([1, 2, 3, -1], (-1,)),
        ([1, 2, 3, 98, 99], (98, 99)),
        ([-1, 0, 1], ()),
        ([-2, -1, 1, 2, 3], ()),
        ([-5, 0, 5, 10], ()),
        (["1", "2", "3", "-", "N/A"], ("-", "N/A")),
        (["Bad", "Fair", "Good", "Very good", "My cat ate it"], ("My cat ate it",)),
        (["Disagree", "Neutral / no opinion", "Agree", "Weet ik niet"], ("Weet ik niet",)),
    ],
)
def test_what_is_off_the_scale(answers, off_scale):
    (variable,) = read(answers).variables
    assert variable.ordered and list(variable.levels) == answers and variable.off_scale == off_scale
    assert ax.read(read(answers).to_frame()).variables[0].levels == variable.levels


def test_declared_levels_keep_their_order_and_a_non_answer_goes_last():
    def declared(*levels):
        return ax.read(pd.DataFrame({"q": pd.Categorical(levels * 2, levels)})).variables[0]

    assert declared("Refused", "Good", "Fair", "Poor").levels == ("Good", "Fair", "Poor", "Refused")
    middle = declared("Strongly agree", "Agree", "Not sure", "Disagree", "Strongly disagree")
    assert middle.ordered and middle.n_points == 5


def test_columns_with_the_same_answers_share_an_order():
    colours = ["red", "amber", "green"]
    frame = pd.DataFrame({"a": colours * 4, "b": colours[::-1] * 4, "town": list("xyz") * 4})
    assert "'a', 'b', 'town' unordered" in " ".join(ax.read(frame).notes)
    data = ax.read(frame, levels={"a": colours}, ordered={"a": True})
    assert list(data.levels["b"]) == colours and data.ordered == ("a", "b")
    every = ["Very unwise", "Quite unwise", "Slightly unwise", "Wise"]
    data = ax.read(pd.DataFrame({"a": every * 3, "b": every[:3] * 4}))
    assert list(data.levels["b"]) == every[:3]


def test_a_posterior_takes_several_levels_off_a_scale():
    rng = np.random.default_rng(0)
    answers = np.array(["Never", "Rarely", "Often", "Always", "Don't know", "Refused"])
    x = rng.integers(6, size=1500)
    frame = pd.DataFrame(
        {"x": answers[x], "y": rng.random(1500) < np.where(x > 3, 0.9, x / 6 + 0.1)}
    )
    post = ax.posterior(frame, n_draws=100, tiers=[["x"]])
    shares = [post.query("y", given={"x": answer}).probability[True] for answer in answers]
    np.testing.assert_allclose(shares, frame.groupby("x").y.mean()[answers], atol=0.06)

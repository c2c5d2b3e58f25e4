"""Advice on the command line."""

from spline_inference.cli.advice import as_flags


def test_the_options_in_a_note_are_given_as_flags():
    notes = [
        'Pass noise=["unequal", "heavy"], or cov_type="HC3".',
        'Call fit(interactions="auto").',
    ]
    text = as_flags(notes)
    assert 'noise=["unequal", "heavy"] is --noise unequal,heavy;' in text
    assert "is --cov-type HC3;" in text and text.endswith("is --interactions.")


def test_a_note_that_only_describes_the_call_gives_none():
    assert not as_flags(['noise="auto" considered correlation.', "Time is measured in days."])

import re

from roomtrack.methods import MODULES, find_method


def test_lists_every_method_with_its_source_and_every_setting(roomtrack):
    sections = re.split(r"^(\S+) \(.*\):$", roomtrack("methods").stdout, flags=re.MULTILINE)
    assert sections[1::2] == list(MODULES)
    for name, text in zip(sections[1::2], sections[2::2], strict=True):
        assert "Source: " in text
        for key, field in find_method(name).settings.model_fields.items():
            assert f"\n  {key} = " in text
            assert field.description, f"{name} does not explain {key}"


def test_one_method_shows_defaults_and_choices(roomtrack):
    text = " ".join(roomtrack("methods", "pso").stdout.split())
    assert 'variant = "shi"' in text
    assert "[absorbing, reflecting, wraparound, invisible]" in text
    assert "locust" not in text


def test_brief_is_only_the_names(roomtrack):
    assert re.findall(r"^\S+", roomtrack("methods", "--brief").stdout, re.MULTILINE) == [*MODULES]


def test_a_misspelt_name_gets_a_suggestion(roomtrack):
    assert "Did you mean 'he-src'?" in roomtrack("methods", "hesrc", status=1).stderr

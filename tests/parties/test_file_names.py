import pytest

from offchain.parties.file_names import file_stem, key_stem


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("Zoë Müller", "zoë-müller"),
        ("Zoe\N{COMBINING DIAERESIS}", "zoë"),
        ("Łódź 3", "łódź-3"),
        ("किरण", "किरण"),
        ("../a\\b:c\0\N{RIGHT-TO-LEFT OVERRIDE}d", "a-b-c-d"),
        ("𠀀" * 64, "𠀀" * 40),
    ],
)
def test_a_name_keeps_its_letters_and_nothing_else(name, stem, tmp_path):
    assert file_stem(name).rpartition("-")[0] == stem
    (tmp_path / f"20260621T0000Z-{file_stem(name)}.receipt.json").touch()


def test_names_that_are_spelled_alike_get_files_of_their_own():
    assert len({file_stem(name) for name in ("Zoë M", "zoë m", "Zoë/M")}) == 3


def test_a_rehearsals_key_keeps_the_name_that_the_first_release_gave_it():
    assert key_stem("Zoë Müller") == "zo-m-ller-d6e575a6b527db9e"

import pytest


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--example", "a=x.npy"], "cannot be taught"),
        (["--labels", "x.npy"], "cannot be taught"),
        (["--example", "x.npy"], "NAME=FILE"),
        (["--example", "a=lost.wav"], "lost.wav"),
        (["--kind", "audio", "--example", "background=x.npy"], "choose another"),
        (["--kind", "audio", "--example", "a=x.npy", "--sources", "0"], "they count too"),
    ],
)
def test_teaching_that_makes_no_sense_is_refused(cli, frames_file, words, cause):
    ran = cli("fit", frames_file(), *words)
    assert ran.status and cause in ran.err


def test_a_recipe_lists_no_teaching_that_was_not_given(cli, frames_file, summary):
    cli("fit", frames_file(), "--no-report", "--noise", "white")
    assert not {"examples", "labels"} & set(summary("x")["origin"]["options"])

import pytest

from tests.support.awkward_texts import read_in_every_way, recipes, seconds_to_read

CHINESE = "中国国家铁路集团有限公司在北京至张家口高速铁路上正式投入运营的复兴号智能动车组"


@pytest.mark.parametrize(
    "recipe",
    [("2019年", CHINESE, "，时速350km/h。"), ("2019", "ab", "!"), ("", "```_", " x"), *recipes(0, 16)],
)
def test_the_time_to_read_a_text_grows_in_step_with_its_length(recipe):
    """A quadratic pattern would take 64 times as long. Processor time is steady under load."""
    read_in_every_way("Wie weit sind 5 km, $3 oder x^2?")
    short, long = seconds_to_read(recipe, 700), seconds_to_read(recipe, 5_600)
    assert long < 24 * max(short, 0.03)

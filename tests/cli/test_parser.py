import pytest

from mdsbm_jax.cli.main import build_parser


@pytest.mark.parametrize(
    "command",
    ["inspect a.csv --top 3 --top 4", "fit a.csv -k 2 -k 3", "fit a.csv -k 2 --seed 0 --seed=1"],
)
def test_a_repeated_flag_does_not_replace_its_value(command, capsys):
    with pytest.raises(SystemExit) as stop:
        build_parser().parse_args(command.split())
    assert stop.value.code == 2
    assert "more than once" in capsys.readouterr().err


def test_one_value_may_be_repeated_and_a_parser_used_again():
    parser = build_parser()
    assert parser.parse_args(["inspect", "a.csv", "--top", "3", "--top", "3"]).top == 3
    assert parser.parse_args(["inspect", "a.csv", "--top", "4"]).top == 4

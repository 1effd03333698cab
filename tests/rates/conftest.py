import pytest

from thiele.errors import InputError
from thiele.rates import read_table


@pytest.fixture
def read(tmp_path):
    """Read a source, or a file with this content and these options."""

    def read(source=None, *, content=None, has_simulations=False, **options):
        if content is not None:
            (tmp_path / "table.dat").write_bytes(content.encode() if isinstance(content, str) else content)
            source = "table.dat"
        if options:
            source = {**({"file": source} if isinstance(source, str) else source or {}), **options}
        return read_table("rates", source, tmp_path, file="model.toml", has_simulations=has_simulations)

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses."""

    def refusal(*source, **options):
        with pytest.raises(InputError) as caught:
            read(*source, **options)
        return str(caught.value)

    return refusal

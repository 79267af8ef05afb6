"""The limits of a configuration file."""

import pytest

from modem import EcallError
from modem.host.config import read_config
from psap.config import PsapConfig


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 30000 + " = 1",
        "[a" + '."b"' * 30000 + "]",
        "a = {b" + " . c" * 30000 + " = 1}",
        "a = " + "[" * 9999,
    ],
    ids=range(4),
)
def test_deep_toml_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(EcallError, match="too deeply"):
        read_config(tmp_path / "a.toml", PsapConfig)

import dask
import pytest

from dpdlp import InputError
from dpdlp.control import config


def test_settings_come_from_the_environment():
    variables = {"DASK_DPDLP__PATIENCE": "10m", "DASK_DPDLP__PORTS": "9000:9002"}
    assert (config.patience(), config.ports()) == (300, None)
    with dask.config.set(dask.config.collect_env(variables)):
        assert (config.patience(), list(config.ports())) == (600, [9000, 9001, 9002])
    with dask.config.set({"dpdlp.patience": 2.5, "dpdlp.ports": 9000}):
        assert (config.patience(), list(config.ports())) == (2.5, [9000])


@pytest.mark.parametrize("value", ["long", "", 0, "-5s", [], "9100:9000", "9000:70000", "9000:"])
@pytest.mark.parametrize("name", ["patience", "ports"])
def test_a_bad_setting_is_named(name, value):
    with dask.config.set({f"dpdlp.{name}": value}), pytest.raises(InputError, match=name):
        getattr(config, name)()

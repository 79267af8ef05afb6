import pytest

from tests.modem.telephone.sip.services import Car, Centre


@pytest.fixture
def centre(tmp_path):
    return Centre(tmp_path)


@pytest.fixture
def far(centre):
    return centre.far


@pytest.fixture
def car(tmp_path):
    return Car(tmp_path)

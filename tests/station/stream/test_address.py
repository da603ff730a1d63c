import pytest

from givd.errors import InputError
from givd.station.stream.address import StreamAddress


def test_an_address_keeps_its_password_to_itself():
    address = StreamAddress.parse("NTRIP://me%40x.in:p@s/s#@[::1]/M_1")
    assert (address.user, address.password, address.port) == ("me@x.in", "p@s/s#", 2101)
    assert "p@s" not in f"{address} {address!r}"


@pytest.mark.parametrize(
    "text",
    ["tcp://h", "tcp://h:70000", "ntrip://u:s3cret@h", "ntrip://u:s3cret@h/M\r\nX: y", "tcp://.:1"],
)
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError, match="tcp://host:port") as error:
        StreamAddress.parse(text)
    assert "s3cret" not in str(error.value)

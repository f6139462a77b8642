import pytest

from rangefix import InputError
from rangefix.radios.addresses import AddressBook, format_address

EXTENDED, SHORT = '0012.4b00.060d.b21a', 'abcd:012b'


def test_formats():
    assert format_address(bytes.fromhex('00124b00060db21a'), 0xABCD) == EXTENDED
    assert format_address(b'\x01\x2b', 0xABCD) == SHORT
    assert format_address(b'\x01\x2b', None) == '012b'


@pytest.mark.parametrize(
    ('typed', 'address'),
    [
        (EXTENDED, EXTENDED),
        ('00:12:4B:00:06:0D:B2:1A', EXTENDED),
        (' 00-12-4b-00-06-0d-b2-1a ', EXTENDED),
        ('0x00124B00060DB21A', EXTENDED),
        ('0x12B', SHORT),
        ('012b', SHORT),
        ('0xABCD:0x012B', SHORT),
        ('0xABCD:0x12B', SHORT),
        ('0e15', '0E15'),
    ],
)
def test_addresses_as_people_type_them(typed, address):
    book = AddressBook(allow=[typed])
    assert book.admits(address, 0xABCD)
    assert not book.admits('abcd:b21a', 0xABCD)


def test_a_name_with_a_pan_wins_over_one_without():
    book = AddressBook(names=[('12b', 'any'), (SHORT, 'ours')])
    names = [book.name(address) for address in (SHORT, '0001:012b', EXTENDED)]
    assert names == ['ours', 'any', EXTENDED]


def test_the_allow_list_takes_names():
    book = AddressBook(names=[(EXTENDED, '12'), (SHORT, '12')], allow=['12'])
    assert [book.admits(address, None) for address in (EXTENDED, SHORT, '000c')] == [1, 1, 0]


@pytest.mark.parametrize('typed', ['0xABCD', 'abcd'])
def test_a_neighbours_pan_is_kept_out(typed):
    book = AddressBook(pans=[typed])
    assert [book.admits(EXTENDED, pan) for pan in (0xABCD, 0x1234, None)] == [True, False, False]


def test_a_frame_with_no_pan_passes_if_its_sender_is_listed():
    book = AddressBook(allow=[EXTENDED], pans=['abcd'])
    assert [book.admits(EXTENDED, pan) for pan in (None, 0x1234)] == [True, False]


@pytest.mark.parametrize(
    ('arguments', 'words'),
    [
        ({'allow': ['buoy']}, 'write 0012.4b00.060d.b21a'),
        ({'allow': ['0012.4b00.060d']}, 'not an address'),
        ({'allow': ['0012.4b00']}, 'not an address'),
        ({'allow': ['-1']}, 'not an address'),
        ({'pans': ['43981']}, 'such as 0xABCD'),
        ({'names': [('1a2b', 'a'), ('0x1A2B', 'b')]}, 'two names'),
        ({'names': [('1a2b', ' ')]}, 'needs 1 to'),
    ],
)
def test_mistakes_say_what_to_write(arguments, words):
    with pytest.raises(InputError, match=words):
        AddressBook(**arguments)

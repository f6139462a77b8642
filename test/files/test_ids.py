import csv

from hypothesis import given
from hypothesis import strategies as st

from rangefix.files.ids import clean_id, join_ids, printable, split_ids, text_cell

IDS = st.text('=+-@\'" ,;#a0é', min_size=1, max_size=6).filter(lambda text: text == text.strip())


@given(st.lists(IDS, min_size=1, max_size=3))
def test_ids_are_never_formulas_and_always_come_back(ids):
    (cells,) = csv.reader([f'{text_cell(ids[0])},{text_cell(join_ids(ids))}'])
    assert not any(cell.startswith(tuple('=+-@')) for cell in cells)
    assert clean_id(cells[0]) == ids[0]
    assert split_ids(clean_id(cells[1])) == tuple(ids)


def test_control_characters_reach_no_terminal():
    assert printable('a\x1b[2J\n') == text_cell('a\x1b[2J\n') == r'a\x1b[2J\n'
    assert printable('\u202eA1') == r'\u202eA1'
    assert clean_id('\x1b[31mA1\x1b[0m\u200b') == 'A1'

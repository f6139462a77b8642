"""Every kind of table gives the same result however it was saved."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import rows_of, save

from rangefix import InputError
from rangefix.files import text_file
from rangefix.files.anchors import read_anchors
from rangefix.files.fixes import read_fixes
from rangefix.files.logs.columns import LogLayout
from rangefix.files.logs.read import read_log
from rangefix.files.truth import read_truth
from rangefix.limits import MAX_LINE_BYTES

HEADER = 'time,target,anchor,range\n'


def log(path, **layout):
    return rows_of(read_log(path, LogLayout(**layout)))


def anchors(path):
    read = read_anchors(path)
    return dict(zip(read.ids, read.positions.tolist(), strict=True))


def truth(path):
    read = read_truth(path)
    return list(zip(read.time, read.target, read.position.tolist(), strict=True))


def fixes(path):
    return [(f.time, f.target, f.position.tolist(), f.corrupted) for f in read_fixes(path)]


KINDS = {
    log: (
        HEADER + '0.5,007,A1,1050.25\n1,Bøje é,A2,80.623\n2,7,A3,-0.05\n',
        [(0.5, '007', 'A1', 1050.25), (1, 'Bøje é', 'A2', 80.623), (2, '7', 'A3', -0.05)],
    ),
    anchors: (
        'anchor,x,y\n007,1050.25,0\nBøje é,80.623,-0.05\n7,1,2\n',
        {'007': [1050.25, 0], 'Bøje é': [80.623, -0.05], '7': [1, 2]},
    ),
    truth: (
        'time,target,x,y\n0.5,007,1050.25,0\n1,Bøje é,80.623,-0.05\n',
        [(0.5, '007', [1050.25, 0]), (1, 'Bøje é', [80.623, -0.05])],
    ),
    fixes: (
        'time,target,x,y,status,corrupted\n0.5,007,1050.25,0,ok,1\n1,Bøje é,80.623,-0.05,ok,0\n',
        [(0.5, '007', [1050.25, 0, 0], True), (1, 'Bøje é', [80.623, -0.05, 0], False)],
    ),
}


def by_cells(change, separator=','):
    return lambda text: ''.join(
        separator.join(change(line.split(','))) + '\n' for line in text.splitlines()
    )


def by_lines(change):
    return lambda text: '\n'.join(change(text.splitlines())) + '\n'


def european(text):
    return text.replace(',', ';').replace('.', ',')


SAVED_AS = {
    'clean': str,
    'bom': lambda text: text.encode('utf-8-sig'),
    'utf-16': lambda text: text.replace(',', '\t').encode('utf-16'),
    'utf-16 without a mark': lambda text: text.encode('utf-16-be'),
    'utf-32': lambda text: text.encode('utf-32'),
    'decomposed accents': lambda text: text.replace('é', 'e\u0301'),
    'no-break space': lambda text: text.replace(' ', '\xa0'),
    'crlf': lambda text: text.replace('\n', '\r\n'),
    'cr': lambda text: text.replace('\n', '\r'),
    'no last line end': str.rstrip,
    'zeros after a power cut': lambda text: text + '\0' * 500,
    'semicolons': lambda text: text.replace(',', ';'),
    'sep line': lambda text: 'sep=;\n' + european(text),
    'decimal commas': european,
    'decimal commas and tabs': lambda text: european(text).replace(';', '\t'),
    'quoted decimal commas': by_cells(lambda row: [f'"{c.replace(".", ",")}"' for c in row]),
    'thousands commas': lambda text: text.replace('1050.25', '"1,050.25"'),
    'thousands points': lambda text: european(text).replace('1050', '1.050'),
    'thousands spaces': lambda text: european(text).replace('1050', '1\u202f050'),
    'aligned by spaces': by_cells(lambda row: [f'"{cell}"'.rjust(12) for cell in row], ''),
    'markdown': lambda text: by_lines(lambda lines: [lines[0], '|---|---|', *lines[1:]])(
        by_cells(lambda row: ['', *row, ''], ' | ')(text)
    ),
    'minus sign': lambda text: text.replace('-', '−'),
    'minus in brackets': lambda text: text.replace('-0.05', '(0.05)'),
    'exponent': lambda text: text.replace('1050.25', '1.05025E+03'),
    'unit in a cell': lambda text: text.replace('1050.25', '1.05025 km'),
    'capitals': by_lines(lambda lines: [lines[0].upper(), *lines[1:]]),
    'stray spaces': by_cells(lambda row: [f' {cell} ' for cell in row]),
    'empty rows': lambda text: '\n' + text.replace('\n', '\n\n , ,\n'),
    'title': lambda text: 'Range and target, by time\nExported:,2024-05-01,,\n\n' + text,
    'title in cp1252': lambda text: 'Bøjer, 54° N\n'.encode('cp1252') + text.encode(),
    'comments': lambda text: '# ' + text + '# moved, at 12, by 3\n',
    'code fence': lambda text: f'```csv\n{text}```\n',
    'columns reversed': by_cells(reversed),
    'index column': lambda text: ''.join(
        f'{number or ""},{line}\n' for number, line in enumerate(text.splitlines())
    ),
    'note over two lines': by_cells(lambda row: [*row, '"a note,\non two lines"']),
    'trailing separator': by_cells(lambda row: [*row, '']),
    'rows reversed': by_lines(lambda lines: [lines[0], *lines[:0:-1]]),
    'files joined': by_lines(lambda lines: [*lines[:2], '\ufeff' + lines[0], *lines[2:]]),
}


@pytest.mark.parametrize('saved_as', SAVED_AS)
def test_every_table_reads_the_same_however_it_was_saved(tmp_path, caplog, saved_as):
    for read, (text, expected) in KINDS.items():
        assert read(save(tmp_path / 'table.csv', SAVED_AS[saved_as](text))) == expected
    assert not caplog.text


@pytest.mark.parametrize('read', KINDS)
def test_a_western_code_page_is_guessed_aloud(tmp_path, caplog, read):
    text, expected = KINDS[read]
    assert read(save(tmp_path / 'table.csv', text.encode('cp1252'))) == expected
    assert caplog.text.count("read as cp1252, it holds 'Bøje é'") == 1


@pytest.mark.parametrize(
    ('name', 'encoding'), [('Буй', 'cp1251'), ('浮标', 'gbk'), ('ブイ', 'cp932')]
)
def test_other_code_pages_must_be_named(tmp_path, name, encoding):
    path = save(tmp_path / 'log.csv', f'{HEADER}1,{name},A1,5\n'.encode(encoding))
    with pytest.raises(InputError, match=r'line 2: .*--encoding'):
        log(path)
    assert log(path, encoding=encoding) == [(1, name, 'A1', 5)]


@pytest.mark.parametrize(
    ('text', 'as_point', 'as_comma'),
    [
        (HEADER + '1,T,A1,"1,250"\n', 1250, 1.25),
        ('time;target;anchor;range\n0,5;T;A1;1.250\n', 1.25, 1250),
        ('time;target;anchor;range (mm)\n1;T;A1;50.000\n', 0.05, 50),
    ],
)
def test_a_number_with_two_readings_needs_the_decimal_mark(tmp_path, text, as_point, as_comma):
    path = save(tmp_path / 'log.csv', text)
    with pytest.raises(InputError, match=r'line 2: .* may be .*--decimal'):
        log(path)
    assert [log(path, decimal=mark)[0][3] for mark in '.,'] == [as_point, as_comma]


@pytest.mark.parametrize(
    ('header', 'row'),
    [
        ('Timestamp,Tag,Beacon,Distance', '1.5,T,A1,12.5'),
        ('t [ms],tag_id,Anchor ID,range (mm)', '1500,T,A1,12500'),
        ('timestamp_unix_ms,tag,anchor,distance_in_mm', '1500,T,A1,12500'),
        ('time_us,node,anchor,dist_cm', '1500000,T,A1,1250'),
        ('millis,tagId,anchorId,rangeMm', '1500,T,A1,12500'),
        ('Time (UTC),target,anchor,Range in km', '1.5,T,A1,0.0125'),
        ('time/s,target,anchor,range （cm）', '1.5,T,A1,1250'),
        ('time,target,anchor,range\nms,,,mm', '1500,T,A1,12500'),
        ('time (s)  target  anchor  range (mm)', '1.5  T  A1  12500'),
        ('time,target,anchor,distance,range', '1.5,T,A1,99,12.5'),
    ],
)
def test_usual_names_and_units(tmp_path, caplog, header, row):
    assert log(save(tmp_path / 'log.csv', f'{header}\n{row}\n')) == [(1.5, 'T', 'A1', 12.5)]
    assert not caplog.text


def test_a_header_among_sorted_lines_loses_no_row(tmp_path):
    text, expected = KINDS[log]
    assert log(save(tmp_path / 'log.csv', '\n'.join(sorted(text.splitlines())))) == expected


def test_a_title_that_looks_like_a_row_is_no_anchor(tmp_path, caplog):
    path = save(tmp_path / 'anchors.csv', 'Datum,54.1,-10.5\nanchor,x,y\nA1,1,2\n')
    assert anchors(path) == {'A1': [1, 2]}
    assert 'above the header that look like rows were skipped: 1' in caplog.text


@pytest.mark.parametrize('block_size', [30, 1 << 18])
def test_unreadable_rows_are_counted_and_spoil_no_other(tmp_path, caplog, monkeypatch, block_size):
    monkeypatch.setattr(text_file, '_BLOCK_SIZE', block_size)
    bad = ['1,T,A1,abc', '2,"T,A1,5', '3,T,A1,5,25', 'boot', '4,,A1,5', '5,T,A1,1_0', '6,"T,A1,5']
    rows = ''.join(f'{time},T,A2,7\n{row}\n' for time, row in enumerate(bad))
    assert log(save(tmp_path / 'log.csv', HEADER + rows)) == [(t, 'T', 'A2', 7) for t in range(7)]
    assert "skipped 7 unreadable of 14 rows: line 3: 'abc' is not a number" in caplog.text
    assert 'line 7: 5 cells in a table of 4 columns' in caplog.text


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        ('', 'is empty'),
        (HEADER, 'has a header but no readings'),
        ('one\ncolumn\n', 'holds no table'),
        (bytes(range(256)), 'not a text file'),
        ('Zeit;Boje;Anker;Abstand\n1;T;A1;5\n', 'its columns are Zeit, Boje, Anker, Abstand'),
        (HEADER + '1,T,A1,5,25\n', 'line 2: 5 cells in a table of 4 columns (decimal commas'),
        ('time,target,anchor,range,Range\n1,T,A1,5,6\n', 'columns 4 and 5 are both called'),
        ('time,target,anchor,range (ns)\n1,T,A1,5\n', 'is in ns, which cannot be turned into m'),
        (HEADER + '1,T,A1,5\ntime,anchor,target,range\n', 'line 3: a second header'),
        (HEADER + f'1,{"T" * 129},A1,5\n', 'line 2: the id is over 128 characters'),
        (HEADER + '1,T,A1,5\n' + 'x' * (MAX_LINE_BYTES + 1), 'line 3: longer than the limit'),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f'log.csv.*{re.escape(cause)}'):
        log(save(tmp_path / 'log.csv', content))


PIECES = [
    *',,,;\t\n\n" #-.:',
    '1',
    '2.5',
    '1e400',
    'nan',
    'T',
    'A1',
    'ok',
    '12:00:01',
    '\udce9',
    '٣',
]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.booleans())
def test_no_text_gives_anything_but_a_result_or_a_message(tmp_path_factory, pieces, has_header):
    path = tmp_path_factory.getbasetemp() / 'scrambled.csv'
    for read, (text, _) in KINDS.items():
        content = text.splitlines(keepends=True)[0] * has_header + ''.join(pieces)
        try:
            read(save(path, content.encode('utf-8', 'surrogateescape')))
        except InputError as error:
            assert str(error).startswith(str(path))

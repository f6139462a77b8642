import os
import stat

import pytest
from support.tables import save

from rangefix import InputError
from rangefix.files.atomic import atomic_path, check_output, open_output


@pytest.mark.parametrize('interruption', [InputError, KeyboardInterrupt])
def test_an_interrupted_output_leaves_the_old_one_and_nothing_else(tmp_path, interruption):
    path = save(tmp_path / 'out.csv', 'old')
    with pytest.raises(interruption), open_output(path) as stream:
        stream.write('new')
        stream.flush()
        raise interruption
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, 'old')]


def test_replacing_keeps_the_link_and_the_permissions(tmp_path):
    path, link = save(tmp_path / 'out.csv', 'old'), tmp_path / 'latest.csv'
    path.chmod(0o640)
    link.symlink_to(path)
    with open_output(link) as stream:
        stream.write('new')
    assert link.is_symlink()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ('new', 0o640)


def test_a_folder_can_be_made_but_not_replaced(tmp_path):
    with atomic_path(tmp_path / 'bag') as draft:
        draft.mkdir()
        save(draft / 'data', 'kept')
    with pytest.raises(InputError, match='folder that holds files'), atomic_path(tmp_path / 'bag'):
        pass
    assert (tmp_path / 'bag' / 'data').read_text() == 'kept'


def test_a_pipe_is_written_to_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / 'pipe')
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with open_output(pipe) as stream:
        stream.write('rows')
    assert os.read(reader, 10) == b'rows'
    os.close(reader)


def test_an_input_is_known_by_any_of_its_names(tmp_path):
    (bag := tmp_path / 'bag').mkdir()
    log = save(bag / 'log.mcap', 'data')
    (tmp_path / 'soft').symlink_to(log)
    (tmp_path / 'hard').hardlink_to(log)
    (tmp_path / 'folder').symlink_to(bag)
    for output in ('bag/log.mcap', 'bag/../bag/log.mcap', 'soft', 'hard', 'folder/log.mcap', 'bag'):
        for source in (log, bag):
            with pytest.raises(InputError, match='would overwrite'):
                check_output(tmp_path / output, None, source)
    check_output(bag / 'fixes.csv', log, bag)


def test_a_missing_folder_is_found_before_the_work(tmp_path):
    with pytest.raises(InputError, match='there is no folder'):
        check_output(tmp_path / 'nowhere' / 'out.csv')

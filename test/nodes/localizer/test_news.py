import logging

import numpy as np
from support.monitor import health
from support.tables import LAYOUT_B, exact_ranges

from rangefix import Anchors, Localizer, Measurements
from rangefix.nodes.common.changes import Changes
from rangefix.nodes.localizer.news import News


def test_each_change_is_told_once_and_so_is_its_end(caplog):
    caplog.set_level(logging.INFO, 'rangefix.nodes')
    engine, news = Localizer(Anchors(LAYOUT_B, list(LAYOUT_B.values()))), News()
    rng = np.random.default_rng(0)
    for time in range(170):
        heard = exact_ranges(LAYOUT_B, (30, 40))
        heard['A2'] += 60 * (20 <= time < 30)
        if 70 <= time < 110:
            del heard['A5']
        if not 130 <= time < 155:
            ranges = rng.normal(list(heard.values()), 0.05)
            engine.add(Measurements(time, 'boat', list(heard), ranges))
        news.of_targets(engine.fixes(time), time)
        if time < 130:
            news.of_anchors(engine.health().anchors, time)
    assert [record.message.partition(' (')[0] for record in caplog.records] == [
        'now hearing boat',
        'corrupted: boat',
        'no longer corrupted: boat',
        'anchor A5 is silent',
        'anchor A5 is heard again',
        'no good fix for boat',
        'good fixes again for boat',
    ]


def test_a_corrupted_node_that_falls_silent_has_not_recovered(caplog):
    caplog.set_level(logging.INFO, 'rangefix.nodes')
    engine, news = Localizer(Anchors(LAYOUT_B, list(LAYOUT_B.values()))), News()
    heard = exact_ranges(LAYOUT_B, (30, 40)) | {'A2': 140.0}
    for time in range(40):
        if time < 15:
            engine.add(Measurements(time, 'boat', list(heard), list(heard.values())))
        news.of_targets(engine.fixes(time), time)
    assert 'corrupted: boat (bad' in caplog.text and 'no longer' not in caplog.text


def test_flicker_is_no_change_and_neither_is_an_absence():
    changes = Changes('ok', settle_s=2)
    states = ['bad', 'ok', 'bad', 'bad', 'bad', None, 'bad', 'bad', 'bad', 'ok', 'ok', 'ok']
    told = [dict(changes.update({'A': s} if s else {}, now)) for now, s in enumerate(states)]
    assert {now: news for now, news in enumerate(told) if news} == {
        4: {'bad': ['A']},
        11: {'ok': ['A']},
    }


def test_an_anchor_whose_reports_are_doubted_is_told_of_once(caplog):
    news = News()
    with caplog.at_level('INFO'):
        for time, state in enumerate(['ok', 'suspect', 'suspect', 'ok']):
            news.of_anchors([health('B', state, position=(1, 2), explanation='it jumped')], time)
    assert caplog.messages == ['anchor B is suspect: it jumped', 'anchor B is no longer suspect']

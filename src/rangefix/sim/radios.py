"""An RSSI scene, spoken as sensniff by one emulated board for each anchor."""

from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from rangefix.errors import InputError
from rangefix.radios.sensniff.emulated_board import EmulatedBoard
from rangefix.radios.sensniff.mac_header import broadcast_header
from rangefix.radios.sensniff.protocol import Capture
from rangefix.sim.stream import Scene, Step

PAN = 0xABCD
_ADDRESS_BLOCK = 0x00124B00 << 32
_CORRELATION = 105


class EmulatedRadios:
    """Boards appear in `folder` under their anchors' ids. Target k sends from 0012.4b00.0000.k."""

    def __init__(self, scene: Scene, folder: Path, channel: int):
        self.boards = {anchor: EmulatedBoard(folder / anchor) for anchor in scene.anchors.ids}
        self.addresses = {
            target: (_ADDRESS_BLOCK + number).to_bytes(8, 'big')
            for number, target in enumerate(scene.targets, start=1)
        }
        self._scene, self._folder, self._channel = scene, folder, channel
        self._steps = 0
        self._begin_step()

    def __enter__(self) -> 'EmulatedRadios':
        with ExitStack() as plugged:
            try:
                if not self._folder.is_dir():
                    self._folder.mkdir(mode=0o700, parents=True)
                    plugged.callback(self._remove_folder)
                for board in self.boards.values():
                    plugged.enter_context(board)
            except OSError as error:
                raise InputError(f'cannot put radios in {self._folder}: {error}') from None
            self._plugged = plugged.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._plugged.close()

    def advance(self, time: float) -> list[Step]:
        """Answer commands and send the packets due by scene time `time`. Return the steps done."""
        for board in self.boards.values():
            board.answer_commands()
        done = []
        self._send_until(time)
        while self._step.time <= time:
            done.append(self._step)
            self._begin_step()
            self._send_until(time)
        return done

    def _remove_folder(self) -> None:
        with suppress(OSError):  # somebody has put something else there
            self._folder.rmdir()

    def _begin_step(self) -> None:
        self._step = self._scene.step()
        self._steps += 1
        rows = self._step.measurements
        rssi = np.clip(rows.rssi, -128, 127).astype(int).tolist()
        self._due = deque(zip(rows.time, rows.target, rows.anchor, rssi, strict=True))

    def _send_until(self, time: float) -> None:
        # The payload of Contiki-NG's nullnet-broadcast example is a counter.
        payload = self._steps.to_bytes(4, 'little')
        while self._due and self._due[0][0] <= time:
            _, target, anchor, rssi = self._due.popleft()
            frame = broadcast_header(self.addresses[target], PAN, self._steps % 256) + payload
            self.boards[anchor].hear(Capture(frame, rssi, _CORRELATION), self._channel)

"""Runs one node as a process."""

import logging
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
import rclpy.logging
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from rangefix.errors import InputError
from rangefix.files.ids import printable
from rangefix.nodes.common.arguments import with_values_as_text
from rangefix.nodes.common.base import BaseNode

_log = logging.getLogger(__name__)

_SECONDS_BETWEEN_TRACEBACKS = 5.0


def run(make_node: Callable[[], BaseNode]) -> None:
    """Spin a node until Ctrl-C, SIGTERM or SIGHUP. Bad arguments or parameters exit with 2."""
    signals: list[int] = []
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # nohup
    for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
        signal.signal(number, lambda received, _: signals.append(received))
    forwarder = _RosLog()
    logging.getLogger('rangefix').addHandler(forwarder)
    logging.getLogger('rangefix').setLevel(logging.INFO)
    try:
        _start_ros()
        node = make_node()
        forwarder.logger = node.get_logger()
        try:
            node.warn_of_unknown_parameters()
            _spin(node, lambda: bool(signals) or node.finished)
        finally:
            node.destroy_node()
            rclpy.try_shutdown()  # not after a failed start: it would destroy the half-made node
    except (InputError, OSError) as error:
        _log.error('%s', error)
        sys.exit(2)


def _start_ros() -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = with_values_as_text(sys.argv, Path(folder))
        try:
            # rclpy's own handlers would pull the context from under a running callback.
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f'ROS cannot start: {error}') from None


def _spin(node: BaseNode, is_over: Callable[[], bool]) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    quiet_until = 0.0
    while not is_over():
        try:
            executor.spin_once(timeout_sec=0.1)
        except Exception:  # a node at sea has to outlive a bug that one message brings out
            if time.monotonic() >= quiet_until:
                quiet_until = time.monotonic() + _SECONDS_BETWEEN_TRACEBACKS
                _log.exception('carrying on after an unexpected error')
    executor.shutdown()


class _RosLog(logging.Handler):
    """Forwards the package's logging to the ROS log."""

    def __init__(self) -> None:
        super().__init__()
        self.logger: Any = rclpy.logging.get_logger('rangefix')

    def emit(self, record: logging.LogRecord) -> None:
        text = '\n'.join(map(printable, self.format(record).split('\n')))
        # rclpy ties each line of code to one severity.
        if record.levelno >= logging.ERROR:
            self.logger.error(text)
        elif record.levelno >= logging.WARNING:
            self.logger.warning(text)
        else:
            self.logger.info(text)

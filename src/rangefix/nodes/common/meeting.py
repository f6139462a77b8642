"""Making sure that another node hears all that we publish from now on.

A publisher knows when it has found a subscription, but not when the subscription has found it, and
what is sent in between is lost. DDS announces a process's endpoints in the order of their making.
So a node that answers a new service client has also found every endpoint that we made before it.

Each wait is a generator, which yields until it is over.
"""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from rcl_interfaces.srv import GetParameterTypes
from rclpy.node import Node

_log = logging.getLogger(__name__)

_PATIENCE_S = 10.0
_ASK_AGAIN_S = 1.0
_GRACE_S = 0.3
_GREETING = 'get_parameter_types'


def wait(is_ready: Callable[[], object], what: str) -> Iterator[None]:
    started, has_said = time.monotonic(), False
    while not is_ready():
        if not has_said and time.monotonic() - started > _PATIENCE_S:
            has_said = True
            _log.warning('still waiting for %s', what)
        yield
    if has_said:
        _log.info('done waiting for %s', what)


def ask(node: Node, service: str, kind: Any, request: Any) -> Generator[None, None, Any]:
    """Return the answer to a request that is safe to repeat: the first ones can be lost."""
    client: Any = node.create_client(kind, service)
    try:
        yield from wait(client.service_is_ready, service)
        calls, asked = [client.call_async(request)], time.monotonic()
        for _ in wait(lambda: any(call.done() for call in calls), f'an answer from {service}'):
            if time.monotonic() - asked > _ASK_AGAIN_S * len(calls):
                calls.append(client.call_async(request))
                asked = time.monotonic()
            yield
        return next(call.result() for call in calls if call.done())
    finally:
        node.destroy_client(client)


def meet(node: Node, other: str) -> Iterator[None]:
    """Wait until the node `other` runs, and has found our publishers and subscriptions."""
    yield from ask(node, f'{other}/{_GREETING}', GetParameterTypes, GetParameterTypes.Request())


def subscribers(node: Node, publisher: Any) -> set[str]:
    """The full names of the nodes that subscribe to a publisher's topic."""
    found = node.get_subscriptions_info_by_topic(publisher.topic_name)
    return {f'{entry.node_namespace.rstrip("/")}/{entry.node_name}' for entry in found}


def wait_until_heard(node: Node, publishers: Sequence[Any], by: str = '') -> Iterator[None]:
    """Wait until every publisher is heard by the node `by`, or else by whoever subscribes."""

    def listeners(publisher: Any) -> set[str]:
        names = subscribers(node, publisher) if publisher.get_subscription_count() else set()
        return names & {node.resolve_topic_name(by, only_expand=True)} if by else names

    what = f'{by or "somebody"} to subscribe to {publishers[0].topic_name}'
    yield from wait(lambda: all(map(listeners, publishers)), what)
    if by:
        yield from meet(node, by)
        return
    # A stranger may offer no service, or never answer, and must not hold the others up for good.
    started = time.monotonic()
    while time.monotonic() - started < _GRACE_S:
        yield
    services = dict(node.get_service_names_and_types())
    for name in set().union(*map(listeners, publishers)):
        if f'{name}/{_GREETING}' in services:
            for _ in meet(node, name):
                if time.monotonic() - started > _PATIENCE_S:
                    break
                yield

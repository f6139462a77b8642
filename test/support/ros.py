"""A real ROS domain for one test, with a node of the test's own in it."""

import importlib.util
import threading
import time
from contextlib import ExitStack

import pytest
import yaml

HAS_ROS = all(importlib.util.find_spec(name) for name in ('rclpy', 'rangefix_ros'))
needs_ros = pytest.mark.skipif(not HAS_ROS, reason='needs ROS 2: run it with scripts/with-ros')
needs_launch = pytest.mark.skipif(
    not (HAS_ROS and all(map(importlib.util.find_spec, ('launch_ros', 'ros2launch')))),
    reason='needs launch_ros and ros2launch, which the ROS 2 wheels lack: source a full ROS 2',
)

if HAS_ROS:
    import rclpy
    from rcl_interfaces.srv import GetParameters, SetParametersAtomically
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter, parameter_value_to_python
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    from rangefix.nodes.common.base import message_type
    from rangefix.nodes.common.meeting import meet, wait_until_heard
    from rangefix.nodes.common.processes import RosProcess, node_command, private_domain

PATIENCE_S = 120.0


class Ros(ExitStack):
    """Types are given by name, such as 'rangefix_ros/msg/FixArray'. `node` spins in a thread."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.processes = []
        self.prefix = []
        """Put before the command of each node."""
        self.domain = self.enter_context(private_domain())
        context = rclpy.Context()
        context.init(args=[], domain_id=self.domain)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node('test', context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._clients = {}
        self._errands = []
        self._spin_in_thread(SingleThreadedExecutor(context=context))

    def start(self, executable, parameters=None, *ros_arguments):
        """Start one of the package's nodes."""
        if parameters:
            path = self.folder / f'parameters-{len(self.processes)}.yaml'
            path.write_text(yaml.safe_dump({'/**': {'ros__parameters': parameters}}))
            ros_arguments = (*ros_arguments, '--params-file', str(path))
        return self.run([*self.prefix, *node_command(executable, *ros_arguments)])

    def launch(self, launch_file, *arguments):
        """Start `ros2 launch`. Mark the test with `needs_launch`."""
        return self.run(['ros2', 'launch', '-n', 'rangefix_ros', launch_file, *arguments])

    def run(self, command):
        self.processes.append(self.enter_context(RosProcess(command, self.domain, self.folder)))
        return self.processes[-1]

    def listen(self, topic, type_name, latched=False):
        """Return a list that fills with the topic's messages.

        A node's first messages may be missed, until `meet`, `publisher` or `call` has involved it.
        """
        messages = []
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=1000, durability=durability)
        self.node.create_subscription(
            message_type(type_name), topic, lambda message: messages.append(message), qos
        )
        return messages

    def publisher(self, topic, type_name, reliable=True):
        """Return a publisher, once its subscribers will miss nothing."""
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=1000, reliability=reliability)
        publisher = self.node.create_publisher(message_type(type_name), topic, qos)
        self._finish(wait_until_heard(self.node, [publisher]), f'a subscriber to {topic}')
        return publisher

    def meet(self, node):
        """Wait until a node runs, and knows of all our listeners and publishers so far."""
        self._finish(meet(self.node, node), f'the node {node}')

    def call(self, service, service_type, **request):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(service_type, service)
            self.meet(service.rpartition('/')[0])
        self.until(self._clients[service].service_is_ready, service)
        future = self._clients[service].call_async(service_type.Request(**request))
        self.until(future.done, f'an answer from {service}')
        return future.result()

    def set_parameters(self, node, values):
        """Return the result, with its `successful` and `reason`."""
        messages = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = f'{node}/set_parameters_atomically'
        return self.call(service, SetParametersAtomically, parameters=messages).result

    def get_parameter(self, node, name):
        answer = self.call(f'{node}/get_parameters', GetParameters, names=[name])
        return parameter_value_to_python(answer.values[0])

    def until(self, condition, what='the condition', timeout_s=PATIENCE_S):
        """Wait until `condition()` is true, and return it."""
        deadline = time.monotonic() + timeout_s
        while not (result := condition()):
            failed = any(process.poll() for process in self.processes)
            if failed or time.monotonic() > deadline:
                outputs = '\n'.join(process.output for process in self.processes)
                pytest.fail(f'gave up waiting for {what}; the processes said:\n{outputs}')
            time.sleep(0.01)
        return result

    def _finish(self, steps, what):
        """Run a generator in the spinning thread, where it may make and destroy clients."""
        self._errands.append(steps)
        self.until(lambda: steps not in self._errands, what)

    def _spin_in_thread(self, executor):
        over = threading.Event()

        def spin():
            while not over.is_set():
                executor.spin_once(timeout_sec=0.02)
                if self._errands and next(self._errands[0], over) is over:
                    self._errands.pop(0)

        executor.add_node(self.node)
        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(over.set)


def latest_diagnoses(messages):
    """The newest status of each name in a list of DiagnosticArrays."""
    return {status.name: status for message in list(messages) for status in message.status}


def values_of(status):
    return {pair.key: pair.value for pair in status.values}

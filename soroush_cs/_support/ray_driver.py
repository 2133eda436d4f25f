"""Connects to Ray, and keeps a Ray on this machine off the network.

Ray swaps 127.0.0.1 for the machine's outward address, and listens on all addresses, unless a variable says otherwise
when Ray is imported. The program may have imported it already, and its environment is not ours to change. So for a
Ray on loopback the *driver*, which is Ray's word for the process that submits tasks, is a process of its own.
"""

import atexit
import contextlib
import functools
import importlib.util
import ipaddress
import itertools
import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import IO, Any
from urllib.parse import urlsplit

from .errors import InputError

_ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
_REACH_WITHIN_S = 10
_END_WITHIN_S = 30


class Driver:
    """Submits tasks from this process, which is connected to Ray."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._remote = ray, ray.remote(_call)
        self._references: dict[Future[Any], Any] = {}

    def cores(self) -> int:
        """How many the cluster has now, and at least 1."""
        return max(int(self._ray.cluster_resources().get("CPU", 1)), 1)

    def submit(self, function: Callable[[Any], Any], task: Any, retries: int) -> Future[Any]:
        """The future holds what `function(task)` returned or raised."""
        future: Future[Any] = Future()

        def finish(done: Future[Any]) -> None:
            del self._references[future]
            if error := done.exception():
                future.set_exception(getattr(error, "cause", None) or error)
            else:
                future.set_result(done.result())

        self._references[future] = reference = self._remote.options(max_retries=retries).remote(function, task)
        reference.future().add_done_callback(finish)
        return future

    def cancel(self, future: Future[Any]) -> None:
        """End the task, even if it is running."""
        if (reference := self._references.get(future)) is not None:
            self._ray.cancel(reference, force=True)


class DriverProcess:
    """Like `Driver`, through a process that ends with this one, and ends the Ray that it started.

    Each request is a pickled `(verb, number, arguments)`, and each reply `(number, result, error)`. Threads do the
    writing and the reading, so that Ctrl-C cannot cut one in half.
    """

    def __init__(self, address: str) -> None:
        environment = os.environ | _ON_LOOPBACK | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        command, pipe = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"], subprocess.PIPE
        # In a session of its own, so that Ctrl-C at the terminal reaches only this process.
        self._process = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, start_new_session=True)
        self._owner, self._numbers, self._has_ended = os.getpid(), itertools.count(), False
        self._pending: dict[int, Future[Any]] = {}
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_write, args=(self._requests, self._process.stdin), daemon=True).start()
        threading.Thread(target=self._read_replies, daemon=True).start()
        atexit.register(self._close)
        try:
            self._ask("connect", address).result()
        except BaseException:
            self._process.terminate()  # After Ctrl-C it may still be connecting, and deaf to requests.
            self._close()
            raise

    @property
    def is_alive(self) -> bool:
        """False also after a fork, which does not copy the threads."""
        return not self._has_ended and os.getpid() == self._owner

    def cores(self) -> int:
        """See `Driver`."""
        return int(self._ask("cores").result())

    def submit(self, function: Callable[[Any], Any], task: Any, retries: int) -> Future[Any]:
        """See `Driver`. The function and the task are unpickled only by the worker that runs them."""
        return self._ask("submit", _call_pickled, pickle.dumps((function, task)), retries)

    def cancel(self, future: Future[Any]) -> None:
        """See `Driver`."""
        for number, pending in self._pending.copy().items():
            if pending is future:
                self._requests.put(("cancel", number, ()))

    def _ask(self, verb: str, *arguments: Any) -> Future[Any]:
        number = next(self._numbers)
        self._pending[number] = future = Future[Any]()
        self._requests.put((verb, number, arguments))
        if self._has_ended:
            self._fail_pending()
        return future

    def _read_replies(self) -> None:
        assert self._process.stdout
        try:
            for number, result, error in _read(self._process.stdout):
                future = self._pending.pop(number)
                future.set_result(result) if error is None else future.set_exception(error)
        finally:
            self._has_ended = True
            self._requests.put(None)
            self._fail_pending()

    def _fail_pending(self) -> None:
        with contextlib.suppress(KeyError):
            while True:
                self._pending.popitem()[1].set_exception(InputError("lost Ray: the process that drives it has ended"))

    def _close(self) -> None:
        if os.getpid() == self._owner:
            self._requests.put(("end", 0, ()))
            try:
                self._process.wait(_END_WITHIN_S)
            except subprocess.TimeoutExpired:
                self._process.kill()


_processes: dict[str, DriverProcess] = {}  # by address
_starting = threading.Lock()


def start_ray(address: str) -> Driver | DriverProcess:
    """The Ray that the program is connected to, or else the one at this address. "local" starts one on loopback."""
    if not importlib.util.find_spec("ray"):
        raise InputError('Ray is not installed; in the clone, run pip install ".[ray]"')
    with _starting:
        if "ray" in sys.modules and importlib.import_module("ray").is_initialized():
            return Driver(sys.modules["ray"])
        if address.startswith("ray://") and not importlib.util.find_spec("grpc"):
            raise InputError('a ray:// address needs Ray\'s client; in the clone, run pip install ".[ray]"')
        if address not in _processes or not _processes[address].is_alive:
            with _reaching(address):
                is_on_loopback = address == "local" or _reach(address)
            if not is_on_loopback:
                os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
                return _connect(address)
            _processes[address] = DriverProcess(address)
        return _processes[address]


@contextlib.contextmanager
def _reaching(address: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach Ray at {address!r}: {str(error).partition(chr(10))[0]}") from None


def _reach(address: str) -> bool:
    """Whether the address is on loopback. Raises `OSError` if nothing listens there, which Ray takes minutes to say."""
    parts = urlsplit(address if "://" in address else f"//{address}")
    if parts.scheme not in ("", "ray") or parts.port is None:  # Such as "auto". Ray finds it or refuses it.
        return False
    with socket.create_connection((parts.hostname, parts.port), _REACH_WITHIN_S) as connection:
        return ipaddress.ip_address(connection.getpeername()[0]).is_loopback


def _connect(address: str) -> Driver:
    import ray

    with _reaching(address):
        if address == "local":
            _start_locally(ray)
        else:
            ray.init(address, logging_level="ERROR", log_to_driver=False)
    return Driver(ray)


def _start_locally(ray: Any) -> None:
    """Start Ray without the two parts of it that ask cloud providers' metadata addresses where they are.

    One looks for TPUs, unless it is told how many there are. The other is the dashboard's process, which starts even
    with the dashboard and usage statistics off, unless its port is taken. Ray then logs an error and goes on.
    """
    with socket.socket() as taken:
        if sys.platform == "win32":  # Otherwise Ray's test of the port would succeed.
            taken.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        taken.bind(("127.0.0.1", 0))
        taken.listen()
        host, port = taken.getsockname()
        dashboard = {"include_dashboard": False, "dashboard_host": host, "dashboard_port": port}
        ray.init("local", resources={"TPU": 0}, logging_level="CRITICAL", log_to_driver=False, **dashboard)


def _serve() -> None:
    """The other end of `DriverProcess`. Ray shuts itself down as this process exits."""
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_write, args=(replies, os.fdopen(os.dup(1), "wb")), daemon=True).start()
    os.dup2(2, 1)  # Whatever Ray prints must not get among the replies.
    running: dict[int, Future[Any]] = {}

    def finish(number: int, done: Future[Any]) -> None:
        del running[number]
        error = done.exception()
        replies.put((number, None, _fit_to_pickle(error)) if error else (number, done.result(), None))

    for verb, number, arguments in _read(sys.stdin.buffer):
        try:
            if verb == "connect":
                driver = _connect(*arguments)
                replies.put((number, None, None))
            elif verb == "cores":
                replies.put((number, driver.cores(), None))
            elif verb == "submit":
                running[number] = driver.submit(*arguments)
                running[number].add_done_callback(functools.partial(finish, number))
            elif verb == "cancel" and (future := running.get(number)):
                driver.cancel(future)
            elif verb == "end":
                return
        except Exception as error:
            if verb != "cancel":  # That one has no reply: the task's own follows.
                replies.put((number, None, _fit_to_pickle(error)))


def _fit_to_pickle(error: BaseException) -> BaseException:
    """Pickle cannot rebuild an error whose class takes other arguments than it passes on to `Exception`."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _write(messages: queue.SimpleQueue[Any], pipe: IO[bytes]) -> None:
    """Until the message None, or until the other process is gone."""
    with contextlib.suppress(OSError), pipe:
        for message in iter(messages.get, None):
            pickle.dump(message, pipe)
            pipe.flush()


def _read(pipe: IO[bytes]) -> Iterator[Any]:
    """Until the other process is gone."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError), pipe:
        while True:
            yield pickle.load(pipe)


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    return function(task)


def _call_pickled(pickled: bytes) -> Any:
    return _call(*pickle.loads(pickled))

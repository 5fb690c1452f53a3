"""Runs a Python task inside Pyodide. runner.ts is its other half.

Values cross as JSON, in which one that JSON lacks is {"$": kind, "v": content}. Bytes pass beside it, by number. An
answer that begins with "!" is a failure.
"""

import array
import datetime
import importlib.util
import inspect
import json
import math
import os
import random
import socket
import sys
import threading
import traceback

SAFE_INTEGER = 2**53 - 1
EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
MILLISECOND = datetime.timedelta(milliseconds=1)
TYPE_CODES = {
    "Int8Array": "b", "Int16Array": "h", "Uint16Array": "H", "Int32Array": "i", "Uint32Array": "I",
    "BigInt64Array": "q", "BigUint64Array": "Q", "Float32Array": "f", "Float64Array": "d",
}  # fmt: skip
WHAT_TRAVELS = "Use None, bool, int, float, str, bytes, list, tuple, dict, set, datetime, array.array or numpy's arrays."
NO_THREADS = "A task has one thread and starts no process: the cluster runs inputs in parallel. Use a plain loop."
NO_NETWORK = "A task has no network. Download the data first, and give it as `attach` or `shared`."

host = None
task = None
takes_context = False
shared = None
providers = {}


class Refusal(Exception):
    """A fault that is not the task's own exception. `code` is that of the TaskError."""

    def __init__(self, code, message):
        super().__init__(message)
        self.code = code
        self.steps = []


def revive(tagged):
    kind = tagged.get("$")
    if kind is None:
        return tagged
    content = tagged["v"]
    if kind == "int":
        return int(content, 16)
    if kind == "float":
        return float(content)
    if kind == "date":
        return None if content is None else EPOCH + content * MILLISECOND
    if kind == "set":
        return {hashable(item) for item in content}
    if kind == "map":
        return {hashable(key): item for key, item in content}
    data = host.take(content).to_bytes()
    return array.array(TYPE_CODES[kind], data) if kind in TYPE_CODES else data


def hashable(value):
    if isinstance(value, (dict, array.array)):
        raise Refusal("invalid-value", "an object cannot be a key of a dict, or be in a set, in Python. Use an array.")
    return tuple(map(hashable, value)) if isinstance(value, list) else frozenset(value) if isinstance(value, set) else value


decode = json.JSONDecoder(object_hook=revive).decode
dump = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def encode(value, root):
    try:
        return dump(plain(value))
    except RecursionError:
        raise Refusal("invalid-value", f"{root} is circular, or nested too deeply, and cannot travel.") from None
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{root}{''.join(reversed(refusal.steps))[:200]} is {refusal}") from None


def plain(value):
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, int):
        return value if -SAFE_INTEGER <= value <= SAFE_INTEGER else {"$": "int", "v": hex(value)}
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$": "float", "v": dump(value)}
    if isinstance(value, (list, tuple)):
        return members(enumerate(value))
    if isinstance(value, dict):
        items = members(value.items())
        if not all(isinstance(key, str) for key in value):
            return {"$": "map", "v": list(zip(map(plain, value), items))}
        return {"$": "object", "v": list(zip(value, items))} if "$" in value else dict(zip(value, items))
    if isinstance(value, (set, frozenset)):
        return {"$": "set", "v": members(enumerate(value))}
    if isinstance(value, (bytes, bytearray, memoryview)):
        return typed("u", 1, bytes(value))
    if isinstance(value, array.array) and value.typecode not in "uw":
        kind = "f" if value.typecode in "fd" else "i" if value.typecode.islower() else "u"
        return typed(kind, value.itemsize, value.tobytes())
    if isinstance(value, datetime.date):
        moment = value if isinstance(value, datetime.datetime) else datetime.datetime.combine(value, datetime.time())
        return {"$": "date", "v": (moment.replace(tzinfo=moment.tzinfo or datetime.timezone.utc) - EPOCH) // MILLISECOND}
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, (numpy.ndarray, numpy.generic)):
        return from_numpy(value)
    name = type(value).__name__
    remedy = "Make a list of it." if hasattr(value, "__next__") or name in ("range", "dict_keys", "dict_values") else WHAT_TRAVELS
    raise Refusal("invalid-value", f"an instance of {name}, which cannot travel. {remedy}")


def members(pairs):
    items = []
    for key, item in pairs:
        try:
            items.append(plain(item))
        except Refusal as refusal:
            refusal.steps.append(f"[{key!r}]")
            raise
    return items


def from_numpy(value):
    kind = value.dtype.kind
    if kind == "M":
        return plain(value.astype("datetime64[ms]").tolist())
    if kind == "f" and value.itemsize not in (4, 8):
        value = value.astype("float32" if value.itemsize < 4 else "float64")
    if kind == "c":
        raise Refusal("invalid-value", "complex, and cannot travel. Return its .real and .imag.")
    if value.ndim == 0 or kind not in "iuf" or hasattr(value, "mask"):
        return plain(value.tolist())
    if value.ndim > 1:
        return [from_numpy(row) for row in value.view(sys.modules["numpy"].ndarray)]
    return typed(kind, value.itemsize, value.astype(value.dtype.newbyteorder("<")).tobytes())


def typed(kind, size, data):
    name = {"i": "Int", "u": "Uint", "f": "Float"}[kind]
    return {"$": f"{'Big' if size == 8 and kind != 'f' else ''}{name}{8 * size}Array", "v": host.give(data)}


class Context:
    """The task's second argument."""

    __slots__ = ("index", "shared", "resumed")

    def progress(self, fraction):
        host.progress(float(fraction))

    def preview(self, picture):
        host.preview(encode(picture, "preview"))

    def checkpoint(self, state):
        host.checkpoint(encode(state, "checkpoint"))


def describe(error):
    """A failure, with the frames that are in the user's own files."""
    if isinstance(error, Refusal):
        return "!" + dump({"code": error.code, "message": str(error)})
    own = traceback.TracebackException.from_exception(error)
    own.stack[:] = [frame for frame in own.stack if frame.filename != __file__.rstrip("c") and not frame.filename.startswith("<frozen")]
    frames = [(frame.filename, frame.lineno, frame.name) for frame in own.stack]
    message = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno or 1, "<module>"))
        message = f"{error.msg} ({os.path.basename(error.filename)}, line {error.lineno})"
    if isinstance(error, SystemExit):
        message = f"the task called sys.exit({error.code!r}). Return a value instead."
    remedy = remedy_for(error, frames[-1][0] if frames else "")
    message = f"{message.rstrip('.')}. {remedy}" if remedy else message
    if remedy:
        own.__notes__ = None
    return "!" + dump({"name": type(error).__name__, "message": message, "frames": frames[::-1][:40], "traceback": "".join(own.format())})


def remedy_for(error, path):
    missing = error.name.partition(".")[0] if isinstance(error, ModuleNotFoundError) and error.name else ""
    if NO_THREADS in str(error) or NO_NETWORK in str(error):
        return None
    if missing in ("_multiprocessing", "_posixshmem") or any(part in path for part in ("/multiprocessing/", "/subprocess.py", "/futures/process.py")):
        return NO_THREADS
    if "stack switching" in str(error):
        return "Nothing can block on an event loop here. Write `async def task`, and use `await` in place of asyncio.run."
    if "tzdata" in str(error) or type(error).__name__ == "ZoneInfoNotFoundError" and "tzdata" not in sys.modules:
        return "Here, add it with --package tzdata, or packages: ['tzdata']."
    if isinstance(error, FileNotFoundError):
        return "If it is one of your files, attach it with the `attach` option or --attach."
    if missing in providers and missing not in sys.modules:
        return f"Add it with --package {providers[missing]}, or packages: ['{providers[missing]}']."
    if missing in sys.stdlib_module_names:
        return "Pyodide's standard library does not have it."
    if missing:
        return f"If it is a package, add its wheel with --package, as in --package ./{missing}-1.0-py3-none-any.whl. If it is your own, put it beside the task; attach one that is imported by a computed name."
    return None


def refuse(error_type, message):
    def refused(*_, **__):
        raise error_type(message)

    return refused


def seed(number):
    random.seed(number)
    numpy_random = sys.modules.get("numpy.random")
    if numpy_random:
        numpy_random.seed(number % 2**32)


def set_up(given_host, providers_json):
    global host, providers
    host, providers = given_host, json.loads(providers_json)
    sys.dont_write_bytecode = True
    sys.path[0] = os.getcwd()
    threading.Thread.start = refuse(RuntimeError, NO_THREADS)
    os.fork = os.system = refuse(OSError, NO_THREADS)
    socket.socket.__init__ = socket.getaddrinfo = socket.gethostbyname = refuse(OSError, NO_NETWORK)
    # If a task imported it later, that one input would not be seeded as the others are.
    if importlib.util.find_spec("numpy"):
        importlib.import_module("numpy.random")


def load(file, number):
    """Runs the task's top level."""
    global task, takes_context
    seed(int(number))
    stem = file.removesuffix(".py")
    name = stem if stem not in sys.stdlib_module_names else "_task"
    spec = importlib.util.spec_from_file_location(name, os.path.abspath(file))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    own_seed = random.seed

    def warning_seed(*arguments, **keywords):
        if task is None:
            print("warning: random.seed() at the top level does not reach the inputs, which are seeded from the job's seed. Use --seed, or seed inside task.", file=sys.stderr)
        own_seed(*arguments, **keywords)

    try:
        task, random.seed = None, warning_seed
        spec.loader.exec_module(module)
        task = getattr(module, "task", None)
        if not callable(task):
            raise Refusal("invalid-task", f"{file} has no function named task. Write `def task(input, ctx):`.")
        takes_context = accepts_context(task)
        return "null"
    except BaseException as error:
        return describe(error)
    finally:
        random.seed = own_seed


def accepts_context(function):
    """A second parameter that has a default is the task's own, unless it is called ctx."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    if parameters and parameters[0].kind is parameters[0].VAR_POSITIONAL:
        return True
    second = parameters[1] if len(parameters) > 1 else None
    if second is None or second.kind in (second.KEYWORD_ONLY, second.VAR_KEYWORD):
        return False
    return second.default is second.empty or second.name in ("ctx", "context")


def run(text, index, number, shared_text, resumed_text):
    """`shared_text` is empty while that value stays the same. For an async task, it returns an awaitable answer."""
    global shared
    try:
        if shared_text:
            shared = decode(shared_text)
        value = decode(text)
        seed(int(number))
        if takes_context:
            context = Context()
            context.index, context.shared, context.resumed = int(index), shared, decode(resumed_text) if resumed_text else None
            result = task(value, context)
        else:
            result = task(value)
        return finish(result) if inspect.iscoroutine(result) else encode(result, "result")
    except BaseException as error:
        return describe(error)


async def finish(coroutine):
    try:
        return encode(await coroutine, "result")
    except BaseException as error:
        return describe(error)

"""Start Keras quietly, and run a network from plain arrays of weights."""

import logging
import os
import random
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from glucoloop.data.units import FloatArray
from glucoloop.errors import InputError

Weights = list[np.ndarray]
# Gives the outputs for a batch of inputs, be it one row or a whole record.
BoundNetwork = Callable[[np.ndarray], FloatArray]

INSTALL_COMMAND = "pip install 'glucoloop[neural]'"
_ROWS_AT_ONCE = 512
# One thread gives the same bits on every machine and worker, and small networks gain little from
# more. Whoever has set one of these keeps their choice.
_ENVIRONMENT = {
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "TF_ENABLE_ONEDNN_OPTS": "0",
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "KERAS_BACKEND": "tensorflow",
}


def has_keras() -> bool:
    return all(find_spec(name) for name in ("tensorflow", "keras"))


def require_keras() -> None:
    """Stop with the install command if the extra is lacking. This imports nothing."""
    if not has_keras():
        raise InputError(
            f"neural models need TensorFlow; install it with: {INSTALL_COMMAND} "
            "(in a checkout: pip install -e '.[neural]')"
        )


@cache
def load_keras() -> tuple[Any, Any]:
    """The modules `keras` and `tensorflow`."""
    require_keras()
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        with _without_stderr():
            import keras
            import tensorflow

            tensorflow.zeros(1)  # the search for devices is noisy too
    except ImportError as error:
        raise InputError(
            f"TensorFlow does not start ({error}); install it again with: {INSTALL_COMMAND}"
        ) from error
    if keras.backend.backend() != "tensorflow":
        raise InputError("neural models run on TensorFlow; set KERAS_BACKEND=tensorflow")
    tensorflow.get_logger().setLevel(logging.ERROR)
    return keras, tensorflow


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Layers made within get their first weights and their dropout from `seed`."""
    load_keras()  # first, lest the import draw from the seeded generator
    # Keras draws each layer's seed from Python's generator, which belongs to the caller.
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)


def weights_of(network: Any) -> Weights:
    """Plain arrays, to be saved with a model. `network.set_weights` takes them back."""
    return [np.array(each) for each in network.get_weights()]


class CompiledNetwork:
    """One traced graph of `network`, which serves any weights of its shape.

    A call costs a hundredth of `network.predict`.
    """

    def __init__(self, network: Any) -> None:
        self._keras, self._tf = load_keras()
        self._network = network
        self._shapes = [tuple(each.shape) for each in network.weights]
        self._graphs: dict[int | None, Any] = {}

    def bind(self, weights: Sequence[np.ndarray]) -> BoundNetwork:
        if [np.shape(each) for each in weights] != self._shapes:
            raise InputError("the weights are those of another network; train the model again")
        return partial(self._outputs, [self._tf.constant(each, "float32") for each in weights])

    def _outputs(self, weights: list[Any], inputs: np.ndarray) -> FloatArray:
        blocks = np.array_split(inputs, len(inputs) // _ROWS_AT_ONCE + 1)
        outputs = [self._run(each.astype(np.float32), weights) for each in blocks]
        return np.concatenate(outputs, dtype=np.float64)

    def _run(self, inputs: np.ndarray, weights: list[Any]) -> Any:
        # XLA makes a streaming step four times as fast, but has to compile for each batch size.
        rows = 1 if len(inputs) == 1 else None
        if rows not in self._graphs:
            shapes = [(rows, *self._network.input_shape[1:]), *self._shapes]
            function = self._tf.function(self._call, autograph=False, jit_compile=rows == 1)
            self._graphs[rows] = function.get_concrete_function(*map(self._tf.TensorSpec, shapes))
        return self._graphs[rows](self._tf.constant(inputs), *weights).numpy()

    def _call(self, inputs: Any, *weights: Any) -> Any:
        with self._keras.StatelessScope(list(zip(self._network.weights, weights, strict=True))):
            return self._network(inputs, training=False)


@contextmanager
def _without_stderr() -> Iterator[None]:
    """TensorFlow's native code writes to the descriptor before any log level applies."""
    sys.stderr.flush()
    kept = os.dup(2)
    try:
        with tempfile.TemporaryFile() as sink:
            os.dup2(sink.fileno(), 2)
            yield
    finally:
        sys.stderr.flush()
        os.dup2(kept, 2)
        os.close(kept)

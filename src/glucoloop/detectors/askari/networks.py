"""The four networks of Figure 3. The paper gives no sizes, rates or penalties; these are ours."""

from typing import Any

from glucoloop.detectors.askari.classes import CLASSES
from glucoloop.learning.keras_runtime import load_keras

NETWORKS = {
    "lstm": "LSTM",
    "conv-lstm": "1D-conv LSTM",
    "convlstm-2d": "2D ConvLSTM",
    "conv-bilstm": "1D-conv BiLSTM",
}
LOOK_BACK = 24
_CELLS, _FILTERS, _DENSE = 32, 32, 32
_DROPOUT, _RECURRENT_DROPOUT, _L1 = 0.2, 0.1, 1e-4


def build_network(name: str, features: int) -> Any:
    """From windows of 24 steps, in which a missing step is all zeros, to the classes' chances."""
    keras, _ = load_keras()
    layers, l1 = keras.layers, keras.regularizers.L1(_L1)
    common = {"activation": "relu", "kernel_regularizer": l1, "bias_regularizer": l1}
    recurrent = {**common, "recurrent_regularizer": l1}

    def dense() -> list[Any]:
        return [layers.Dense(_DENSE, **common), layers.Dropout(_DROPOUT)]

    def convolution() -> list[Any]:
        return [layers.Conv1D(_FILTERS, 3, padding="causal", **common), layers.MaxPooling1D(2)]

    match name:
        case "lstm":
            memory = layers.LSTM(_CELLS, recurrent_dropout=_RECURRENT_DROPOUT, **recurrent)
            memory.supports_masking = True  # it uses the mask; Keras would warn that it drops it
            body = [layers.Masking(), memory, layers.Dropout(_DROPOUT), *dense(), *dense()]
        case "convlstm-2d":
            memory = layers.ConvLSTM2D(_CELLS, (1, 1), **recurrent)
            body = [layers.Reshape((LOOK_BACK, 1, 1, features)), memory, layers.Dropout(_DROPOUT)]
            body += [layers.Flatten(), *dense(), *dense()]
        case "conv-lstm":
            body = [*convolution(), *convolution(), layers.LSTM(_CELLS, **recurrent), *dense()]
        case _:
            memory = layers.Bidirectional(layers.LSTM(_CELLS, **recurrent))
            body = [*convolution(), *convolution(), memory, *dense()]
    softmax = layers.Dense(len(CLASSES), **common | {"activation": "softmax"})
    return keras.Sequential([keras.Input((LOOK_BACK, features)), *body, softmax])

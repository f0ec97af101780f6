"""The seven networks, with the layer sizes of Bhimireddy 2020, section 3.2."""

from typing import Any

from glucoloop.predictors.neural.predictor import Neural


class LSTM(Neural):
    """An LSTM of 128 cells and four dense layers."""

    paper_units = 128

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        return _dense_head(layers, layers.LSTM(units)(window), 20, steps_ahead)


class BiLSTM(Neural):
    """An LSTM of 128 cells in each direction and four dense layers."""

    paper_units = 128

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        encoded = layers.Bidirectional(layers.LSTM(units))(window)
        return _dense_head(layers, encoded, 20, steps_ahead)


class TCN(Neural):
    """Residual blocks of two causal convolutions, dilated until they span the window."""

    paper_units = 64  # the paper gives no size

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        steps, dilation = window.shape[1], 1
        signal = layers.Conv1D(units, 1)(window)
        while 2 * dilation - 1 < steps:  # what the blocks so far can see
            block = signal
            for _ in range(2):
                block = layers.Conv1D(
                    units, 2, padding="causal", dilation_rate=dilation, activation="relu"
                )(block)
            signal, dilation = layers.Add()([signal, block]), 2 * dilation
        return _all_steps(layers, signal[:, -1], steps_ahead)


class ConvLSTM(Neural):
    """32 filters of width 1, an LSTM of 128 cells and four dense layers."""

    paper_units = 128

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        filtered = layers.Conv1D(32, 1, activation="relu")(window)
        return _dense_head(layers, layers.LSTM(units)(filtered), 16, steps_ahead)


class Seq2SeqLSTM(Neural):
    """An encoder and a decoder of 200 LSTM cells each."""

    paper_units = 200

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        decoder = layers.LSTM(units, return_sequences=True)
        return _decoded(layers, layers.LSTM(units)(window), decoder, 150, steps_ahead)


class Seq2SeqBiLSTM(Neural):
    """An encoder and a decoder of 100 LSTM cells in each direction."""

    paper_units = 100

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        encoded = layers.Bidirectional(layers.LSTM(units))(window)
        decoder = layers.Bidirectional(layers.LSTM(units, return_sequences=True))
        return _decoded(layers, encoded, decoder, 150, steps_ahead)


class Seq2SeqCNNLSTM(Neural):
    """An encoder of 128 and 64 filters with max pooling, and a decoder of 200 LSTM cells."""

    paper_units = 200

    @staticmethod
    def outputs(layers: Any, window: Any, units: int, steps_ahead: int) -> Any:
        # Pooling drops an odd step at the end, which would be the newest.
        signal = window[:, window.shape[1] % 2 :]
        for filters in (128, 64):
            signal = layers.Conv1D(filters, 3, activation="relu")(signal)
        encoded = layers.Flatten()(layers.MaxPooling1D()(signal))
        decoder = layers.LSTM(units, return_sequences=True)
        return _decoded(layers, encoded, decoder, 100, steps_ahead)


def _dense_head(layers: Any, signal: Any, last_width: int, steps_ahead: int) -> Any:
    for width, dropout in ((150, 0.2), (100, 0.15), (50, 0), (last_width, 0)):
        signal = layers.Dense(width, "relu")(signal)
        if dropout:
            signal = layers.Dropout(dropout)(signal)
    return _all_steps(layers, signal, steps_ahead)


def _all_steps(layers: Any, signal: Any, steps_ahead: int) -> Any:
    return layers.Reshape((steps_ahead, 1))(layers.Dense(steps_ahead)(signal))


def _decoded(layers: Any, encoded: Any, decoder: Any, width: int, steps_ahead: int) -> Any:
    """A dense layer acts on each step alike, as one wrapped in TimeDistributed does."""
    steps = decoder(layers.RepeatVector(steps_ahead)(encoded))
    return layers.Dense(1)(layers.Dense(width, "relu")(steps))

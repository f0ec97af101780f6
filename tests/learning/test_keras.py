import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from glucoloop.errors import InputError
from glucoloop.learning.keras_runtime import has_keras, load_keras, seeded
from glucoloop.learning.keras_training import Schedule, Trainer, split_in_time

needs_keras = pytest.mark.skipif(not has_keras(), reason="the neural extra is not installed")
SCHEDULE = Schedule(epochs=30, batch_size=64, learning_rate=0.05, decay=True, patience=30)


def trainer_of(loss, outputs, activation=None):
    keras, _ = load_keras()
    with seeded(0):
        layers = [keras.Input((2,)), keras.layers.Dense(outputs, activation)]
        return Trainer(keras.Sequential(layers), loss)


def test_validation_rows_come_last_and_after_a_gap():
    split = split_in_time(np.arange(100), gap=5)
    assert split.training.tolist() == list(range(80))
    assert split.validation.tolist() == list(range(85, 100))
    with pytest.raises(InputError, match="too few"):
        split_in_time(np.arange(6), gap=5)


@needs_keras
def test_masked_targets_are_ignored_and_a_trainer_starts_afresh_each_time():
    inputs = np.random.default_rng(0).normal(size=(400, 2))
    is_known = np.arange(400) % 3 > 0
    targets = np.where(is_known, inputs @ [2.0, -1.0], 50.0)[:, None]
    trainer = trainer_of("mse", 1)
    first, again = (trainer.fit(inputs, targets, SCHEDULE, sample_weights=is_known) for _ in "12")
    assert first.weights[0].ravel() == pytest.approx([2, -1], abs=0.02)
    assert first.validation_losses == again.validation_losses
    outputs = trainer.compiled.bind(first.weights)(inputs)
    assert outputs == pytest.approx(inputs @ first.weights[0] + first.weights[1], abs=1e-5)

    targets[340:] = 0
    stopped = trainer.fit(inputs, targets + 9, replace(SCHEDULE, patience=2), start=first.weights)
    assert len(stopped.validation_losses) - 1 - np.argmin(stopped.validation_losses) in (0, 2)


@needs_keras
def test_weights_on_a_class_set_the_odds():
    trainer = trainer_of("sparse_categorical_crossentropy", 2, "softmax")
    inputs, classes = np.zeros((400, 2)), (np.arange(400) % 10 == 0).astype(int)
    fit = trainer.fit(inputs, classes, SCHEDULE, sample_weights=np.array([1, 27])[classes])
    assert trainer.compiled.bind(fit.weights)(inputs[:1])[0, 1] == pytest.approx(0.75, abs=0.03)


@needs_keras
def test_tensorflow_starts_in_silence():
    code = "from glucoloop.learning.keras_runtime import load_keras; load_keras()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""

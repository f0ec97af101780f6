"""Meal and exercise detectors and their scoring."""

from glucoloop.data.answers import Detection
from glucoloop.detectors.protocol import BatchedDetector, Detector
from glucoloop.detectors.streaming import DetectionStream, detect_record
from glucoloop.detectors.training import fit_detector

__all__ = [
    "BatchedDetector",
    "Detection",
    "DetectionStream",
    "Detector",
    "detect_record",
    "fit_detector",
]

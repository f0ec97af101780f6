"""Insulin dosing algorithms."""

from glucoloop.controllers.basal_bolus import BasalBolus
from glucoloop.controllers.oref.controller import Oref
from glucoloop.controllers.oref.package import install_oref
from glucoloop.controllers.pid import PID
from glucoloop.controllers.protocol import Controller, SafetyLimits
from glucoloop.controllers.zone_mpc import ZoneMPC

__all__ = ["PID", "BasalBolus", "Controller", "Oref", "SafetyLimits", "ZoneMPC", "install_oref"]

"""The controllers by name."""

from glucoloop.runtime.registry import Registry

CONTROLLERS = Registry(
    "controller",
    {
        "basal-bolus": "glucoloop.controllers.basal_bolus:BasalBolus",
        "usual-care": "glucoloop.controllers.usual_care:UsualCare",
        "predictive-suspend": "glucoloop.controllers.predictive_suspend:PredictiveSuspend",
        "pid": "glucoloop.controllers.pid:PID",
        "zone-mpc": "glucoloop.controllers.zone_mpc:ZoneMPC",
        "adaptive-mpc": "glucoloop.controllers.adaptive.controller:AdaptiveMPC",
        "loop": "glucoloop.controllers.loop:Loop",
        "oref": "glucoloop.controllers.oref.controller:Oref",
    },
    classes_only=False,
)

"""A PI on a known plant, with the basis that a design would give it. This spares the design."""

import dataclasses

import numpy as np

import framework
from ddc_plugins.links._row import Channels, Row
from framework import Channel
from framework._deploy.storage import attach_basis
from framework.deployment import DesignBasis
from framework.lti import DelayedModel
from framework.models import LinearPlantModel, OperatingPoint

CHANNELS = Channels(2.0, (Channel("valve", "%", low=0, high=100),), (Channel("level", "cm"),))
REST, NOISE = OperatingPoint(50, 20), 0.02
LAG = DelayedModel([[0.9]], [[0.1]], [[1.0]], [0], [3])


def designed(model=LAG, noise=NOISE, **changes):
    """The log reaches from 45 to 55 %, and from about 15 to 25 cm."""
    u = np.repeat([0.0, 5, -5, 3, -5, 5, 0], 40)[:, np.newaxis]
    y = model.simulate(u) + noise * np.random.default_rng(0).normal(size=u.shape)
    rows = np.hstack([REST.u + u, REST.y + y])
    basis = DesignBasis(
        names=["valve", "level"],
        low=rows.min(axis=0),
        high=rows.max(axis=0),
        points=[REST],
        models=[model],
        noise=np.array([noise]),
        response_time=14.0,
        excerpt=rows,
    )
    controller = pi()
    attach_basis(controller, dataclasses.replace(basis, **changes))
    return controller


def pi():
    return framework.create("controller", "pid", kp=1.0, ti=20.0, dt=2.0, u_min=0, u_max=100)


def steps(*levels, hold=100):
    return np.repeat(np.array(levels, dtype=float), hold)


def closed_loop(set_points, acting=lambda k, u: u, read=lambda k, y: y, model=LAG, noise=NOISE):
    """Return the rows of a run. ``acting`` and ``read`` are the actuator and the sensor."""
    controller, random, rows = pi(), np.random.default_rng(1), []
    plant = LinearPlantModel(model, REST).as_plant(REST)
    y = plant.reset(0)
    controller.start(REST.u, y)
    for k, wanted in enumerate(set_points):
        reading = read(k, y + noise * random.normal(size=1))
        u = controller.step(reading, wanted)
        rows.append(Row(2.0 * k, u, reading, np.zeros(0), np.array([wanted]), u, "control"))
        y = plant.step(acting(k, u))
    return rows


def rows_of(y, u=50.0, set_point=20.0, mode="control"):
    columns = np.column_stack(np.broadcast_arrays(u, y, set_point)).astype(float)
    return [
        Row(2.0 * k, each[:1], each[1:2], np.zeros(0), each[2:], each[:1], mode)
        for k, each in enumerate(columns)
    ]

# Components register their own options, so nothing here changes when one is added.
# A kind left at null is chosen by the others: the controller names its plant and its solver,
# and the plant names its excitation.
defaults:
  - ddc_base
  - task: simulate
  - plant: null
  - excitation: null
  - predictor: null
  - identifier: null
  - controller: null
  - initial_controller: null
  - solver: null
  - metric: null
  - link: null
  - _self_
  - experiment: null
  - override hydra/job_logging: none

# For whatever is chosen neither by the user nor by another component.
fallback:
  controller: tpc
  plant: four_area
  excitation: white_noise
  # For any task that reads a log. There is no plant to suggest anything.
  # An option goes to whoever has one of its name.
  design:
    controller: robust_mpc
    predictor: arx
    identifier: auto
    options: {past: auto, offset_free: true}
    # These replace them for a controller that accepts such a value.
    preferred: {offset_free: auto}
    # The design of a single loop is compared with these, by what its report calls them.
    rivals:
      PI: {_name_: robust_pid, structure: pi}
      PID: {_name_: robust_pid, structure: pid}
    # An axis has these in their place. A PI cannot damp it, and a PID needs notches.
    axis_rivals:
      servo: {_name_: servo}
    # A square plant with several loops has these, unless the design is itself made of PIDs.
    # The comparison is of feedback alone.
    square_rivals:
      multiloop_pid: {_name_: multiloop_pid, feedforward: false}
    # A rival is held to the same demands as the design, where both have these options.
    rivals_share: [u_min, u_max, u_span, y_span, max_sensitivity, max_input_noise, identifier]

hydra:
  run:
    # The microseconds keep apart runs that start in the same second.
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  # Hydra would otherwise print every library's routine messages.
  hydra_logging:
    root:
      level: WARNING
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}

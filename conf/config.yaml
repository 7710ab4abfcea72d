# Components register their own options, so nothing here changes when one is added.
# A kind left at null is chosen by the others: the controller names its plant and its solver,
# and the plant names its excitation.
defaults:
  - ddc_base
  - task: simulate
  - plant: null
  - excitation: null
  - predictor: null
  - controller: tpc
  - initial_controller: null
  - solver: null
  - metric: null
  - _self_
  - experiment: null
  - override hydra/job_logging: none

# For a controller that names no plant, and a plant that names no excitation.
fallback:
  plant: four_area
  excitation: white_noise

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

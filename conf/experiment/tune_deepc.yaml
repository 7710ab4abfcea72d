# @package _global_
# Optuna tunes DeePC's two weights on the line trip with load noise. It needs the extra `tune`.
# A trial is the mean of three seeds, so that the weights do not suit one recording alone.
defaults:
  - override /plant: four_area
  - override /controller: deepc
  - override /hydra/sweeper: optuna

plant:
  load_noise: 0.01
repeats: 3

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 24
    sampler:
      seed: 0
    params:
      controller.lambda_g: tag(log, interval(1.0e-3, 1.0e5))
      controller.lambda_sigma: tag(log, interval(1.0e-1, 1.0e7))

"""The parts of `ObservationPolicy`, which runs a user's function or model as it was trained.

`training` works out which observations a model expects. They are described by a `pipeline` of
stages, one for each wrapper of the training, which is built `from_env` if an env is at hand and
otherwise `from_record`. `run` puts each observation through it and asks the `predictor`.
"""

"""The parts of the model protocol, which `core/model.py` puts together.

`likelihood` is what every model must define. Each of `starts`, `fast_path`, `pointwise`, `sampling`, `checks` and
`nonregular` describes one optional object that a model may add.
"""

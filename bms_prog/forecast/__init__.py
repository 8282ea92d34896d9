"""From a cell's accepted readings to its remaining life.

`trend` and `signals` follow a cell, and `trail` keeps its past. `own_history` gives a life from that alone. `teachers`
are the other cells of its type, `views` compares it with them through `regression`, and `blend` weighs the opinions.
`consultation` and `answer` join these steps, and `explanation` says why.

`models` are the five published ones, which `taught_models` puts on the `time_scale` of each finished cell's `rerun`.
"""

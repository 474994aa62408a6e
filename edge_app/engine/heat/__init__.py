"""The heat of reaction, from a steady-state Kalman filter.

    scan ─┬─ probe ─ gate ─ observer ─┬─ band, quality ─┬─ Heat
          ├─ side ──────────┤         └─ totals ────────┘
          └─ jacket ─ transfer (UA)

`tracker` wires the first row together, and `estimator` the rest. `model` holds the reactor's
equations, and `kalman` the algebra. `jump` checks a jump that a gate has accepted.
`smoother` adds a backward pass over a finished recording.
"""

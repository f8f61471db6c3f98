"""The engine that every unit-level model feeds: a law per household in, indicators out.

A model states a `Scenario` (scenario.py): each row's centre and spread, the laws of errors and
effects (laws.py), and the map to incomes. A `Plan` (plan.py) says what is measured, and choice.py
which of that is integrated. Then `predict` (prediction.py) visits every block for one scenario, and
`run_round` (replication.py) for many. surveys.py draws a bootstrap's survey from a scenario.

The other modules are the engine's insides, and a new model changes none of them.
"""

"""From a scenario to a job: the support table, the time step, and the checks on effort.

Everything that can be refused is refused here, before any run.
"""

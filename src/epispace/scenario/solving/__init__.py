"""The basic reproduction number of a model on a space, and the parameter that gives one."""

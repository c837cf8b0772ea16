"""A folder for each kind of question.

The files here serve them all: the `Answer` with its charts, estimates with errors, and the
scenario that an analysis starts from.
"""

"""The errors and notices that users see."""


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """The NLP gave no answer that satisfies the optimality conditions."""


class Notice(UserWarning):
    """The job is done, and there is something to know. The commands print it as a note."""

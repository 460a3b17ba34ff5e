"""The errors that users see."""


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """The NLP gave no answer that satisfies the optimality conditions."""

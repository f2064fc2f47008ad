"""The errors that users see. Each message says what came, why it is wrong and what to try."""


class BarrierDeskError(Exception):
    """Anything that a command reports as a plain message, with no traceback."""


class TradeError(BarrierDeskError, ValueError):
    """A trade cannot be priced as given."""


class BookError(BarrierDeskError, ValueError):
    """A book cannot be read or written."""


class RecipeError(BarrierDeskError, ValueError):
    """A recipe or a product file is wrong."""


class StoreError(BarrierDeskError):
    """A model store cannot be read or written, or holds something damaged."""


class TrainingError(BarrierDeskError):
    """A training run cannot start or finish."""


class TradeWarning(UserWarning):
    """Some trades of an array have no price, or a price rests on something that the user should check."""

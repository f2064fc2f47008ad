"""A market: spot, curves and a smile, on one day."""

from __future__ import annotations

import copy
import datetime
import functools
import hashlib
import math
import pkgutil
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from barrierdesk.arrays import Floats
from barrierdesk.dates import DAYS_A_YEAR, Clock, DayWeights, calendar, year_fraction
from barrierdesk.dates.settlement import Pair
from barrierdesk.market import files
from barrierdesk.market.calibration import LOWEST_VOL, Fit, calibrate
from barrierdesk.market.cash_dividends import rolled, share_left, stretches
from barrierdesk.market.currency import Settlement
from barrierdesk.market.curves import Curve
from barrierdesk.market.deltas import Conventions, StrategyQuotes
from barrierdesk.market.dupire import ImpliedVols
from barrierdesk.market.errors import MarketError, MarketWarning, some_of
from barrierdesk.market.inputs import DYNAMICS, STICKY, UNNAMED, Inputs, read_inputs
from barrierdesk.market.local_vol import Constant, FittedLocalVol, GivenLocalVol, LocalVol
from barrierdesk.market.quotes import Quotes
from barrierdesk.market.reading.mixing import NO_MIXING, Mixing, checked_mixing, described, rolled_mixing
from barrierdesk.market.reading.sheet import ColumnReading
from barrierdesk.market.slices import Slices

_REMEMBERED = 64  # markets loaded, and markets derived from each
_SAMPLE_TIMES = np.geomspace(0.003, 30, 24)[:, None]  # where a given local vol is sampled for its key
_SAMPLE_DEVIATIONS = np.linspace(-1, 1, 21)

_SPOT_BUMP = 0.1  # of the standard deviation at the first expiry, which is the finest scale of the smile
_SOONEST = 1 / 52  # years: the first expiry is taken as no nearer than this
_VARIANCES = frozenset({"v0", "long_var"})
_FIT_MIXING = "barrierdesk.families.market.touches:fit_mixing"  # it needs a grid, which lies above a market
_POOR_TOUCH = 0.01  # of the payout
_BLANKS: dict[str, Any] = {
    **{"name": UNNAMED, "as_of": None, "calendar": "", "dynamics": DYNAMICS[0], "sticky": STICKY[0]},
    **{"parameters": {}, "cash_dividends": {}, "fit": None, "reading": (), "notes": (), "warnings": (), "files": ()},
    **{"currency": "", "elapsed": 0.0, "parent": None, "step": (), "mixing": ()},
    **{"pair": None, "pip": None, "conventions": Conventions(), "day_weights": DayWeights(), "strategies": ()},
}

_loaded: dict[Path, tuple[tuple[bytes | None, ...], Market]] = {}


class Market:
    """What trades on one underlying are priced against. It never changes: a scenario is a new Market.

    The keys are those of a market file. A table is a file's path, a DataFrame, an array, a dict or a list of rows.

    >>> vols = [["expiry", 90, 100, 110], ["6M", 0.24, 0.20, 0.18], ["1Y", 0.23, 0.20, 0.185]]
    >>> market = Market(spot=100, vols=vols, rate=0.03, dividend=0.01)
    >>> round(float(market.forward(1.0)), 2), round(float(market.implied_vol(1.0, 90)), 3)
    (102.02, 0.23)
    """

    name: str
    spot: float
    as_of: datetime.date | None
    calendar: str
    currency: str  # that of spot, or "" if it is not given
    dynamics: str  # one of DYNAMICS
    sticky: str  # one of STICKY
    rates: Curve
    dividends: Curve
    surface: LocalVol
    """The local vol, by time and log level. Its time is the clock's years of variance."""
    parameters: Mapping[str, float]
    """The terms of its model, where they are given and not fitted."""
    mixing: Mixing
    """Of stochastic-local vol: each expiry, and the share of the vol of vol up to it. It is empty if none is given."""
    cash_dividends: Mapping[float, float]
    """By the years to each, the amount by which spot drops."""
    pair: Pair | None
    """With `as_of` too, its curves run by the day of a deal, which settles on that day's spot date."""
    pip: float | None
    conventions: Conventions
    """What a delta, and at the money, mean."""
    day_weights: DayWeights
    strategies: tuple[StrategyQuotes, ...]
    """Its vols as they were quoted, if that was as risk reversals and butterflies."""
    fit: Fit | None
    """How the quotes were met, before any shift. None if there were no quotes."""
    notes: tuple[str, ...]
    """How the inputs were understood."""
    warnings: tuple[str, ...]
    """What the user should check, such as quotes that were left out."""
    reading: tuple[ColumnReading, ...]
    """What was made of each column of its tables."""
    files: tuple[Path, ...]
    """Those that `load` read."""
    elapsed: float
    """The years by which it has been rolled."""
    parent: Market | None
    """The market that this scenario is one step from."""
    step: tuple[Any, ...]
    """That step: the name of its method, and its arguments."""
    _identity: tuple[Any, ...]

    def __init__(
        self,
        name: str | None = None,
        spot: float | str | None = None,
        vols: Any = None,
        rate: Any = None,
        dividend: Any = None,
        **keys: Any,
    ) -> None:
        self._build(read_inputs({"name": name, "spot": spot, "vols": vols, "rate": rate, "dividend": dividend, **keys}))
        self._warn()

    @classmethod
    def load(cls, path: Path | str) -> Market:
        """Reads a market file. While it and its tables are unchanged, the same Market is given again."""
        path = files.market_file(path)
        stamps, market = _loaded.get(path, ((), None))
        if market is not None and stamps == _stamps(market.files):
            return market
        market = cls.__new__(cls)
        try:
            before = _stamps([path])
            keys, tables = files.read_keys(path)
            stamps = before + _stamps(tables)
            market._build(read_inputs(keys))
        except MarketError as error:
            raise MarketError(f"{path}: {error}" if str(path) not in str(error) else str(error)) from error
        vars(market)["files"] = (path, *tables)
        _remember(_loaded, path, (stamps, market))
        market._warn()
        return market

    @classmethod
    def from_local_vol(
        cls,
        local_vol: Callable[[Floats, Floats], ArrayLike],
        *,
        expiries: ArrayLike = (),
        by_moneyness: bool = False,
        **keys: Any,
    ) -> Market:
        """A market with no quotes and no fit. `keys` are the usual ones, without `vols`.

        `local_vol` takes arrays of time and level that broadcast together, or with `by_moneyness`, of time and
        log(level / forward). It may jump in time only at `expiries`.
        """
        inputs = read_inputs(keys, needs_vols=False)
        if inputs.vols is not None or inputs.sticky == "strike":
            raise MarketError('A given local vol has no quotes, so it takes neither vols nor sticky = "strike".')
        carry = inputs.rates - inputs.dividends

        def function(time: Floats, log_moneyness: Floats) -> Floats:
            where = log_moneyness if by_moneyness else inputs.spot * np.exp(carry.integral(time) + log_moneyness)
            shape = np.broadcast_shapes(np.shape(time), np.shape(where))
            return np.broadcast_to(np.asarray(local_vol(time, where), dtype=float), shape)

        market = cls.__new__(cls)
        market._build(inputs, GivenLocalVol(math.log(inputs.spot), carry, function, np.unique(expiries).astype(float)))
        return market

    @classmethod
    def of(cls, spot: float, rates: Curve, dividends: Curve, surface: LocalVol, **others: Any) -> Market:
        """From parts that need no reading. `others` are any of its other fields."""
        market = cls.__new__(cls)
        market._assemble(spot=spot, rates=rates, dividends=dividends, surface=surface, **others)
        return market

    @classmethod
    def from_slices(cls, name: str, spot: float, rates: Curve, dividends: Curve, slices: Slices) -> Market:
        """A market with no quotes, whose local vol has the form that a fit gives."""
        return cls.of(spot, rates, dividends, FittedLocalVol(math.log(spot), rates - dividends, slices), name=name)

    @classmethod
    def flat(
        cls,
        spot: float,
        vol: float | tuple[Floats, Floats],
        rate: float | Curve,
        dividend: float | Curve,
        **others: Any,
    ) -> Market:
        """With no smile. `vol` is a number, or some times from 0 and the forward vol from each."""
        rates, dividends = (each if isinstance(each, Curve) else Curve.flat(each) for each in (rate, dividend))
        if not isinstance(vol, tuple):
            surface = GivenLocalVol(math.log(spot), rates - dividends, Constant(float(vol)), np.empty(0))
            return cls.of(spot, rates, dividends, surface, **others)
        times, vols = vol

        def function(time: Floats, log_moneyness: Floats) -> Floats:
            return vols[np.searchsorted(times[1:], time)] + np.zeros_like(log_moneyness)

        surface = GivenLocalVol(math.log(spot), rates - dividends, function, times[1:], changes_smoothly=False)
        return cls.of(spot, rates, dividends, surface, **others)

    def save(self, path: Path | str) -> Path:
        """Writes one market file that needs no other. A scenario is written as its own vols at the quoted strikes."""
        keys: dict[str, Any] = {"name": self.name, "spot": self.spot, "as_of": self.as_of, "calendar": self.calendar}
        keys |= {"dynamics": self.dynamics, "sticky": self.sticky, "levels": "strike", "currency": self.currency}
        for name, curve in (("rate", self.rates), ("dividend", self.dividends)):
            keys[name] = _curve_rows(self.settlement.as_quoted(curve) if self.settlement else curve, name)
        keys |= {"pair": self.pair and str(self.pair), "pip": self.pip, **vars(self.conventions)}
        keys |= {"weekend": self.day_weights.weekend or None, "events": [*map(list, self.day_weights.events)] or None}
        if self.cash_dividends:
            keys["cash_dividends"] = [["years", "amount"], *map(list, self.cash_dividends.items())]
        if self.parameters.keys() >= _VARIANCES:
            keys["heston"] = dict(self.parameters)
        if self.mixing:
            keys["mixing"] = [["years", "mixing"], *map(list, self.mixing)] if self.mixing[1:] else self.mixing[0][1]
        keys["vols"] = self._vol_rows()
        files.write_keys(Path(path), {key: value for key, value in keys.items() if value not in (None, "")})
        return Path(path)

    # Reading it

    def discount(self, time: ArrayLike) -> Floats:
        return np.exp(-self.rates.integral(time))

    def forward(self, time: ArrayLike) -> Floats:
        left = share_left(self.cash_dividends, self.spot, self.carry, time) if self.cash_dividends else 1
        return self.spot * np.exp(self.carry.integral(time)) * left

    def local_vol(self, time: ArrayLike, level: ArrayLike) -> Floats:
        """`time` is in years of variance, as `clock` gives them. At an expiry it is the local vol just before."""
        return self.surface(np.asarray(time, dtype=float), np.log(level))

    def implied_vol(self, time: ArrayLike, strike: ArrayLike) -> Floats:
        """Of the local vol. It is flat beyond the strikes at which an option is worth a billionth of the forward."""
        time, strike = np.broadcast_arrays(np.asarray(time, dtype=float), np.asarray(strike, dtype=float))
        if self.flat_vol is not None and not self.cash_dividends:
            return np.full(time.shape, self.flat_vol)[()]
        spent = self.clock.variance_time(time)
        vols = self._implied_vols(spent.ravel(), np.log(strike / self.forward(time)).ravel()).reshape(time.shape)
        return (vols * np.sqrt(np.divide(spent, time, out=np.ones(time.shape), where=time > 0)))[()]

    def vol_between_dividends(self, time: float, strike: float) -> float:
        """The one vol at which a spot that drops by its cash dividends gives nearly that option's price."""
        if self.flat_vol is not None or not self.cash_dividends:
            return self.flat_vol or float(self.implied_vol(time, strike))
        spent = self.clock.variance_time(np.array([time]))
        vol = self._vols_with_no_drops(spent, np.log(strike / self.forward([time])))
        return float(vol[0] * np.sqrt(spent[0] / time))

    @functools.cached_property
    def clock(self) -> Clock:
        quoted = self.expiries.tolist() if self.flat_vol is None else []
        return Clock(self.as_of, calendar(self.calendar), tuple(quoted), self.day_weights)

    @functools.cached_property
    def settlement(self) -> Settlement | None:
        return Settlement(self.pair, self.as_of) if self.pair and self.as_of else None

    @property
    def smile_moves(self) -> bool:
        """Whether a model is made again at each spot: the local vols move with it, or a leverage starts from it."""
        has_leverage = self.dynamics == "stochastic-local" and (self.flat_vol is None or bool(self.parameters))
        return has_leverage or (self.sticky != "local" and self.flat_vol is None)

    @functools.cached_property
    def spot_bump(self) -> float:
        """The move in spot from which the smile's own share of delta and gamma is taken."""
        soon = max(self.expiries[0] if len(self.expiries) else 0.0, _SOONEST)
        vols = self.local_vol(soon * (np.arange(8) + 0.5) / 8, self.spot)
        return self.spot * _SPOT_BUMP * math.sqrt(np.mean(vols**2) * soon)

    @functools.cached_property
    def carry(self) -> Curve:
        """Rates less dividends."""
        return self.rates - self.dividends

    @property
    def expiries(self) -> Floats:
        """Those that were fitted, in years. The local vol jumps at each but the last."""
        return self.surface.expiries

    @functools.cached_property
    def breaks(self) -> Floats:
        """Every time at which the local vol or a forward rate jumps."""
        return np.unique(np.concatenate([self.expiries, self.rates.breaks, self.dividends.breaks]))

    @property
    def flat_vol(self) -> float | None:
        """The one vol of a market with no smile and no term structure."""
        return self.surface.constant

    @property
    def origin(self) -> Market:
        """The market that this scenario was derived from, or itself."""
        return self.parent.origin if self.parent else self

    @property
    def label(self) -> str:
        """What a model that is fine-tuned to it knows it by: its name from day to day or, with none, its key."""
        return self.origin.key if self.name == UNNAMED else self.name.casefold()

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that it was made from, the same in any process and on any machine."""
        parts = self._identity
        if self.parent is None and self.fit is None:
            levels = math.log(self.spot) + np.sqrt(_SAMPLE_TIMES) * _SAMPLE_DEVIATIONS
            parts += (self.flat_vol, self.expiries, self.surface(_SAMPLE_TIMES, levels))
        return hashlib.sha256(repr([_printed(part) for part in parts]).encode()).hexdigest()[:24]

    # Scenarios

    def moved(self, spot: float) -> Market:
        """At another spot. What stays is the local vols, the vols by strike or those by moneyness, as `sticky` says."""
        if not 0 < spot < math.inf:
            raise MarketError(f"spot is {spot}, but it must be a number above 0.")
        if spot == self.spot:
            return self

        def changes() -> dict[str, Any]:
            surface = self.surface
            log_ratio = math.log(spot / self.spot)
            if self.sticky == "moneyness":
                surface = surface.scaled(log_ratio)
            elif self.sticky == "strike":
                surface = surface.restruck(surface.log_spot + log_ratio, surface.carry)
            return {"spot": float(spot), "surface": surface}

        return self._derive(("moved", float(spot)), changes)

    def shifted(
        self,
        vol: ArrayLike = 0.0,
        rate: float = 0.0,
        expiry: int | None = None,
        skew: float = 0.0,
        *,
        dividend: float = 0.0,
        cash_dividends: float = 0.0,
    ) -> Market:
        """With `vol + skew x log(strike / forward)` added to the implied vols, and `rate` to the zero rates.

        `vol` is one number, or one for each of `expiries`. With `expiry`, an index into those, only that one's vols
        move. When the rate moves, each strike keeps its implied vol. Under given Heston terms, `vol` is added to the
        square roots of both variances.

        `dividend` is added to the yields, and each cash dividend rises by the share `cash_dividends` of itself. Here
        too each strike keeps its implied vol.
        """
        if dividend or (cash_dividends and self.cash_dividends):
            return self.shifted(vol, rate, expiry, skew)._with_dividends_shifted(dividend, cash_dividends)
        count = max(len(self.expiries), 1)
        if np.shape(vol) not in ((), (count,)) or not np.isfinite([*np.ravel(vol), rate, skew]).all():
            raise MarketError(f"A shift is one finite number, or for vol, one for each of the {count} expiries.")
        if expiry is not None and not (-count <= expiry < count and not skew):
            raise MarketError(f"expiry is {expiry}. It is an index into the {count} expiries, and goes without skew.")
        vols = np.asarray(vol, dtype=float) * (np.ones(count) if expiry is None else np.eye(count)[expiry])
        if not (vols.any() or rate or skew):
            return self

        def changes() -> dict[str, Any]:
            surface = self.surface
            if vols.min() < 0:
                self._check_vols_stay_positive(vols)
            if vols.any() or skew:
                surface = surface.shifted(vols, skew)
            if rate:
                surface = surface.restruck(surface.log_spot, surface.carry.shifted(rate))
            parameters = dict(self.parameters)
            for name in parameters.keys() & _VARIANCES if self.dynamics == "heston" else ():
                parameters[name] = max(math.sqrt(parameters[name]) + vols.mean(), 0.0) ** 2
            return {"surface": surface, "rates": self.rates.shifted(rate), "parameters": parameters}

        return self._derive(("shifted", *vols.tolist(), float(rate), float(skew)), changes)

    def rolled(self, years: float) -> Market:
        """`years` later at the same spot, with the local vols and forward rates of each date as they are today."""
        if not 0 <= years < math.inf:
            raise MarketError(f"A market cannot be rolled by {years} years. Give 0 or more.")
        if not years:
            return self

        def changes() -> dict[str, Any]:
            return {
                "surface": self.surface.rolled(years, float(self.clock.variance_time(years))),
                "cash_dividends": rolled(self.cash_dividends, years),
                "rates": self.rates.rolled(years),
                "dividends": self.dividends.rolled(years),
                "as_of": self.as_of and self.as_of + datetime.timedelta(days=round(years * DAYS_A_YEAR)),
                "elapsed": self.elapsed + years,
                "mixing": rolled_mixing(self.mixing, years),
            }

        return self._derive(("rolled", float(years)), changes)

    def seen_from(self, as_of: datetime.date, days: str = "") -> Market:
        """On a trade's date: rolled to it if that is later. Otherwise its vols and rates are taken by time to expiry.

        `days` is the trade's calendar, which serves a market that has none.
        """
        days = self.calendar or days
        dated = min(self.as_of or as_of, as_of)
        market = self
        if (dated, calendar(days)) != (self.as_of, calendar(self.calendar)):
            market = self._derive(("seen_from", dated, days), lambda: {"as_of": dated, "calendar": days})
        return market.rolled(year_fraction(dated, as_of))

    def undated(self) -> Market:
        """With variance that accrues evenly over every day of the calendar."""
        return self._derive(("undated",), lambda: {"as_of": None}) if self.as_of else self

    def with_curves(self, other: Market) -> Market:
        """With another market's rates and dividends. Each strike keeps its implied vol."""

        return self._with_curves(other.key, other.rates, other.dividends, other.cash_dividends)

    def _with_dividends_shifted(self, dividend: float, share: float) -> Market:
        if not (math.isfinite(dividend) and -1 <= share < math.inf):
            raise MarketError("A shift in dividends is a finite number, and cash dividends cannot fall by over 100%.")
        cash = {at: amount * (1 + share) for at, amount in self.cash_dividends.items() if share > -1}
        return self._with_curves((float(dividend), float(share)), self.rates, self.dividends.shifted(dividend), cash)

    def _with_curves(self, key: Any, rates: Curve, dividends: Curve, cash: Mapping[float, float]) -> Market:
        def changes() -> dict[str, Any]:
            carry = self.surface.carry - (self.carry - (rates - dividends))
            surface = self.surface.restruck(self.surface.log_spot, carry, None if cash == self.cash_dividends else cash)
            return {"surface": surface, "rates": rates, "dividends": dividends, "cash_dividends": cash}

        return self._derive(("with_curves", key), changes)

    def requoted(self, quotes: Quotes) -> Market:
        """With the smile fitted to other vols, on the same forwards."""

        def changes() -> dict[str, Any]:
            fit = calibrate(
                quotes, self.forward(quotes.expiries), stretches(self.cash_dividends, self.spot, self.carry)
            )
            return {"surface": FittedLocalVol(math.log(self.spot), self.carry, fit.local_vol, cash=self.cash_dividends)}

        numbers = _printed(np.concatenate([quotes.expiries, quotes.strikes, quotes.vols]))
        return self._derive(("requoted", hashlib.sha256(numbers.encode()).hexdigest()), changes)

    def under(self, dynamics: str | None = None, sticky: str | None = None) -> Market:
        """The same quotes with other dynamics, or another rule for what stays as spot moves."""
        chosen = {"dynamics": dynamics or self.dynamics, "sticky": sticky or self.sticky}
        for (name, word), choices in zip(chosen.items(), (DYNAMICS, STICKY), strict=True):
            if word not in choices:
                raise MarketError(f"{name} is {word!r}. Write one of: {', '.join(choices)}.")
        if dynamics == "stochastic-local" and not self.mixing:
            raise MarketError(f"{NO_MIXING} In Python, call with_mixing first.")
        if chosen == {"dynamics": self.dynamics, "sticky": self.sticky}:
            return self
        return self._derive(("under", *chosen.values()), lambda: chosen)

    def with_mixing(self, mixing: float | Mixing) -> Market:
        """With another mixing for stochastic-local vol: a number, or pairs of years and the mixing up to then."""
        pairs = mixing if isinstance(mixing, Sequence) else [(1.0, mixing)]
        table = tuple(sorted((float(expiry), checked_mixing(value)) for expiry, value in pairs))
        if not table:
            raise MarketError(NO_MIXING)
        return self._derive(("with_mixing", *table), lambda: {"mixing": table})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Market) or self.key != other.key:
            return False
        # The key only samples a given local vol, so it cannot tell that two are the same everywhere.
        is_given = self.fit is None and self.origin.flat_vol is None
        return not is_given or self.origin is other.origin

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        vols = f"{len(self.fit.quotes):,} quotes" if self.fit else "a given local vol"
        vols = vols if self.flat_vol is None else f"vol {self.flat_vol:.2%}"
        return f"<Market {self.name!r}: spot {self.spot:g}, {vols}, {self.dynamics}>"

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Market never changes, so {name} cannot be set. Use moved, shifted or rolled.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Market.__annotations__}

    def _build(self, inputs: Inputs, given: LocalVol | None = None) -> None:
        log_spot = math.log(inputs.spot)
        carry = inputs.rates - inputs.dividends
        fit = None
        surface = given
        problems = inputs.warnings
        if isinstance(quotes := inputs.vols, Quotes):
            cash = inputs.cash_dividends
            forwards = inputs.spot * np.exp(carry.integral(quotes.expiries))
            forwards *= share_left(cash, inputs.spot, carry, quotes.expiries)
            fit = calibrate(quotes, forwards, stretches(cash, inputs.spot, carry))
            surface = FittedLocalVol(log_spot, carry, fit.local_vol, cash=cash)
            if fit.left_out:
                problems += (f"The fit leaves out {len(fit.left_out):,} of the vols: {some_of(fit.blamed(), '; ')}.",)
        elif quotes is not None:
            surface = GivenLocalVol(log_spot, carry, Constant(quotes), np.empty(0))
        read = {name: value for name, value in vars(inputs).items() if name in Market.__annotations__}
        self._assemble(**read | {"surface": surface, "fit": fit, "warnings": problems})
        if inputs.touches:
            mixing, misfits = pkgutil.resolve_name(_FIT_MIXING)(copy.copy(self), inputs.touches)
            worst = float(np.abs(misfits).max())
            text = f"Fitted to the touches, mixing is {described(mixing)}. It misses one by {worst:.2%} of its payout."
            kind = "warnings" if worst > _POOR_TOUCH else "notes"
            self._assemble(**vars(self) | {"mixing": mixing, kind: (*getattr(self, kind), text)})

    def _assemble(self, **fields: Any) -> None:
        vars(self).update(_BLANKS, **fields)
        identity: tuple[Any, ...] = (self.name, self.spot, self.as_of, self.calendar, self.dynamics, self.sticky)
        identity += (self.rates.pillars, self.rates.zero_rates, self.dividends.pillars, self.dividends.zero_rates)
        identity += (*self.parameters.items(), *self.cash_dividends.items(), *filter(None, [self.currency]))
        identity += (self.pair, self.pip, self.conventions) if self.pair else ()
        identity += tuple(self.day_weights[:2]) if any(self.day_weights[:2]) else ()
        identity += self.mixing
        if self.fit is not None:
            quotes = self.fit.quotes
            identity += (quotes.expiries, quotes.strikes, quotes.vols, quotes.half_spreads.round(9))
        vars(self)["_identity"] = identity

    def _warn(self) -> None:
        for message in self.warnings:
            warnings.warn(f"Market {self.name!r}: {message}", MarketWarning, stacklevel=3)

    def _derive(self, step: tuple[Any, ...], changes: Callable[[], dict[str, Any]]) -> Market:
        """Scenarios are remembered, since Greeks ask for the same few again and again."""
        derived = vars(self).setdefault("_derived", {})
        market = derived.get(step)
        if market is None:
            market = Market.__new__(Market)
            vars(market).update(
                self.__getstate__(), **changes(), parent=self, step=step, _identity=(self.key, repr(step))
            )
            _remember(derived, step, market)
        return market

    def _check_vols_stay_positive(self, shifts: Floats) -> None:
        times = self.expiries if len(self.expiries) else np.ones(1)
        fit = self.fit
        if fit is not None and self.parent is None and fit.vols[fit.used].min() + shifts.min() >= LOWEST_VOL:
            return
        vols = self.implied_vol(times, self.forward(times))
        lowest = np.argmin(vols + shifts)
        if vols[lowest] + shifts[lowest] < LOWEST_VOL / 2:
            raise MarketError(
                f"A shift of {shifts[lowest]:.2%} leaves nothing of {self.name}'s vol of {vols[lowest]:.2%}."
            )

    @functools.cached_property
    def _implied_vols(self) -> ImpliedVols:
        ratios = stretches(self.cash_dividends, self.spot, self.carry)
        on_the_clock = tuple((float(self.clock.variance_time(at)), ratio) for at, ratio in ratios)
        return ImpliedVols(self._local_vol_by_moneyness, self.breaks, on_the_clock)

    @functools.cached_property
    def _vols_with_no_drops(self) -> ImpliedVols:
        return ImpliedVols(self._local_vol_by_moneyness, self.breaks)

    def _local_vol_by_moneyness(self, time: Floats, log_moneyness: Floats) -> Floats:
        return self.surface(time, np.log(self.forward(time)) + log_moneyness)

    def _vol_rows(self) -> float | list[list[Any]]:
        if self.fit is None:
            if self.flat_vol is None:
                raise MarketError("A market made from a given local vol has no quotes to write.")
            return self.flat_vol
        quotes = self.fit.quotes
        columns = {"expiry": quotes.expiries, "strike": quotes.strikes, "vol": quotes.vols}
        if self.parent is not None and (self.surface is not self.origin.surface or self.spot != self.origin.spot):
            kept = quotes[self.fit.used & (quotes.expiries > self.elapsed)]
            expiries = kept.expiries - self.elapsed
            columns = {"expiry": expiries, "strike": kept.strikes, "vol": self.implied_vol(expiries, kept.strikes)}
        elif quotes.half_spreads.any():
            columns["half_spread"] = quotes.half_spreads
        return [list(columns), *np.column_stack(list(columns.values())).tolist()]


def _curve_rows(curve: Curve, name: str) -> float | list[list[Any]]:
    if len(curve.pillars) == 1 and curve.pillars[0] == 1:
        return float(curve.zero_rates[0])
    return [["expiry", f"{name} (decimal)"], *np.column_stack([curve.pillars, curve.zero_rates]).tolist()]


def _printed(part: Any) -> str:
    """To twelve digits, since the last bits of an exponential differ between machines."""
    if isinstance(part, np.ndarray):
        return " ".join(f"{value:.12g}" for value in part.ravel().tolist())
    return str(part)


def _stamps(paths: Sequence[Path]) -> tuple[bytes | None, ...]:
    """Hashes of the files. A time of change is too coarse to show two saves in quick succession."""
    return tuple(files.content_hash(path) for path in paths)


def _remember(memory: dict[Any, Any], key: Any, value: Any) -> None:
    if len(memory) >= _REMEMBERED:
        memory.pop(next(iter(memory)), None)
    memory[key] = value

"""When a currency pair settles: its spot date, and the expiry and delivery of its options.

The rules are the market's, as set out in Wikipedia's "Foreign exchange date conventions". Every spot and delivery date
is a business day in both currencies and in the dollar, through which a cross is traded.
"""

from __future__ import annotations

import datetime
import functools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from barrierdesk.dates.calendars import Calendar, add_months, currencies_of
from barrierdesk.dates.centres import CURRENCIES, SATURDAY_AND_SUNDAY
from barrierdesk.dates.tenors import DAYS_A_YEAR, parse_tenor
from barrierdesk.errors import TradeError

DOLLAR = "USD"
_NEXT_DAY_AGAINST_THE_DOLLAR = frozenset({"CAD", "TRY", "PHP"})
_LATIN_AMERICAN = frozenset({"MXN", "CLP", "BRL", "COP", "PEN"})
_DAY = datetime.timedelta(days=1)


class OptionDates(NamedTuple):
    expiry: datetime.date
    delivery: datetime.date


@dataclass(frozen=True)
class Pair:
    """In EURUSD the euro is foreign, and its price is in the domestic dollar.

    >>> pair, today = currency_pair("EUR/USD"), datetime.date(2027, 1, 15)
    >>> print(pair.spot_date(today), *pair.option_dates(today, "1M"))
    2027-01-19 2027-02-17 2027-02-19
    """

    foreign: str
    domestic: str

    def __str__(self) -> str:
        return self.foreign + self.domestic

    @property
    def spot_lag(self) -> int:
        """Business days from a trade to its settlement."""
        others = self._other_than_the_dollar
        return 1 if len(others) == 1 and others[0] in _NEXT_DAY_AGAINST_THE_DOLLAR else 2

    @property
    def calendar(self) -> Calendar:
        """The days on which both currencies settle."""
        return _calendar_of(self.foreign, self.domestic)

    @property
    def centres(self) -> tuple[Calendar, Calendar]:
        return _calendar_of(self.foreign), _calendar_of(self.domestic)

    @property
    def settlement_calendar(self) -> Calendar:
        """The days that can be a spot or a delivery date."""
        return _calendar_of(self.foreign, self.domestic, DOLLAR)

    def spot_date(self, trade_date: datetime.date) -> datetime.date:
        """Each currency counts the lag in its own business days, and the later date holds.

        The dollar needs one day alone, so a US holiday on the day after the trade delays nothing. Against a Latin
        American currency it needs both.
        """
        return _spot_date(self, trade_date)

    def spot_dates(self, trade_dates: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
        lags = dict.fromkeys(self._other_than_the_dollar, self.spot_lag)
        lags[DOLLAR] = 1 if _LATIN_AMERICAN.isdisjoint(lags) else self.spot_lag
        ready = [_calendar_of(currency).add_to_each(trade_dates, lag) for currency, lag in lags.items()]
        return self.settlement_calendar.add_to_each(np.max(ready, axis=0), 0)

    def delivery_date(self, expiry: datetime.date) -> datetime.date:
        """An option that is exercised is a spot trade on that day."""
        return self.spot_date(expiry)

    def expiry_date(self, delivery: datetime.date) -> datetime.date:
        """The last day whose spot date is `delivery`. One on which the pair's own centres are open is preferred."""
        if not self.settlement_calendar.is_business_day(delivery):
            raise TradeError(
                f"{self} cannot be delivered on {delivery}, which is not a business day in {self.settlement_calendar}. "
                f"The next is {self.settlement_calendar.following(delivery)}."
            )
        day = _expiry_before(delivery)
        while self.spot_date(day) > delivery:
            day = _expiry_before(day)
        last, spot = day, self.spot_date(day)
        own_centres = _calendar_of(*self._other_than_the_dollar)
        while self.spot_date(day) == spot:
            if own_centres.is_business_day(day):
                return day
            day = _expiry_before(day)
        return last

    def option_dates(self, trade_date: datetime.date, tenor: str) -> OptionDates:
        """Days and weeks run from the trade to expiry. Months and years run from spot to delivery."""
        months, days = _months_and_days(tenor)
        if months:
            delivery = self._months_after(self.spot_date(trade_date), months)
            return OptionDates(self.expiry_date(delivery), delivery)
        expiry = trade_date + days * _DAY
        while not _can_expire_on(expiry):
            expiry += _DAY
        return OptionDates(expiry, self.delivery_date(expiry))

    def forward_date(self, trade_date: datetime.date, tenor: str) -> datetime.date:
        """Where a forward of that tenor settles. It runs from spot, but ON ends tomorrow and TN on the day after."""
        settles = self.settlement_calendar
        spot = self.spot_date(trade_date)
        months, days = _months_and_days(tenor)
        if months:
            return self._months_after(spot, months)
        if not re.search(r"\d", tenor) and days <= 3:
            overnight, tom_next, spot_next = (
                settles.add(trade_date, 1),
                settles.add(trade_date, 2),
                settles.add(spot, 1),
            )
            return (overnight, tom_next, spot_next)[days - 1]
        return settles.following(spot + days * _DAY)

    def _months_after(self, spot: datetime.date, months: int) -> datetime.date:
        """Modified following, and from one month's last business day to another's."""
        settles = self.settlement_calendar
        target = add_months(spot, months)
        last_business_day = settles.preceding(_end_of_month(target))
        if target >= last_business_day or spot == settles.preceding(_end_of_month(spot)):
            return last_business_day
        return settles.following(target)

    @property
    def _other_than_the_dollar(self) -> tuple[str, ...]:
        return tuple(currency for currency in (self.foreign, self.domestic) if currency != DOLLAR)


def currency_pair(text: str) -> Pair:
    """From text such as EURUSD or EUR/USD."""
    currencies = currencies_of(text)
    if currencies is None or currencies[0] == currencies[1]:
        raise TradeError(f"pair is {text[:40]!r}, which is not two currencies. Write their codes, as in EURUSD.")
    for currency in currencies:
        if currency not in CURRENCIES:
            raise TradeError(
                f"pair is {text[:40]!r}, and the settlement days of {currency} are not known. "
                f"They are for {', '.join(sorted(CURRENCIES))}."
            )
    return Pair(*currencies)


@functools.cache
def _calendar_of(*currencies: str) -> Calendar:
    return Calendar(tuple(sorted(set(currencies))))


def _months_and_days(tenor: str) -> tuple[int, int]:
    """One of the two is 0."""
    years = parse_tenor(tenor) or 0.0
    in_months = bool(re.search(r"(?i)[\d.] *[my]", tenor))
    length = years * (12 if in_months else DAYS_A_YEAR)
    if length < 0.5 or not math.isclose(length, round(length)):
        raise TradeError(f"The tenor {tenor[:40]!r} is not whole days, weeks or months. Write ON, 1W, 3M or 2Y.")
    return (round(length), 0) if in_months else (0, round(length))


def _can_expire_on(day: datetime.date) -> bool:
    """Some centre trades on every weekday but New Year's Day."""
    return day.weekday() not in SATURDAY_AND_SUNDAY and (day.month, day.day) != (1, 1)


def _expiry_before(day: datetime.date) -> datetime.date:
    day -= _DAY
    while not _can_expire_on(day):
        day -= _DAY
    return day


def _end_of_month(day: datetime.date) -> datetime.date:
    return add_months(day.replace(day=1), 1) - _DAY


@functools.lru_cache(maxsize=4096)
def _spot_date(pair: Pair, trade_date: datetime.date) -> datetime.date:
    """Each tenor of a market asks for today's, and for those of several days near its delivery."""
    return cast(datetime.date, pair.spot_dates(np.array([trade_date], "datetime64[D]")).item())

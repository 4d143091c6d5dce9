"""Solvers that know no age: values, optima, prices and indices of finite MDPs, and the cache."""

from aoi_gym.mdp.bounds import PROVEN, Interval, UnprovenError, first_excess
from aoi_gym.mdp.cache import cached
from aoi_gym.mdp.finite import FiniteMDP
from aoi_gym.mdp.long_run import LongRun, long_run_shares, policy_iteration
from aoi_gym.mdp.policies import AskedPolicy, PolicyMaker, check_gamma
from aoi_gym.mdp.priced_source import NOISE, Offers, PricedSource
from aoi_gym.mdp.prices import (
    Floor,
    Mixture,
    Priced,
    Relaxation,
    best_price,
    clearing_price,
    search,
    smoothed_prices,
    water_filling,
)
from aoi_gym.mdp.product import Choice, Product, choices_of
from aoi_gym.mdp.source_model import SourceModel

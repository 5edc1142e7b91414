"""GMA between independent operators: offers, their encoding, and each domain's choice of routes. No I/O."""

from .communities import Quote, decode, encode
from .cutting import Border, Split, split
from .domain import Domain, Neighbour
from .offers import Offer, Passage
from .router import Router
from .routes import Route, RouteMeter
from .simulation import Simulation
from .updates import Announcement, Withdrawal

__all__ = [
    "Announcement",
    "Border",
    "Domain",
    "Neighbour",
    "Offer",
    "Passage",
    "Quote",
    "Route",
    "RouteMeter",
    "Router",
    "Simulation",
    "Split",
    "Withdrawal",
    "decode",
    "encode",
    "split",
]

"""GMA between independent operators: offers, their encoding, and each domain's choice of routes. No I/O."""

from .communities import Quote, decode, encode
from .cutting import Border, Split, split
from .domain import Domain, Neighbour
from .grace import Grace
from .offers import Offer, Passage
from .router import Router
from .routes import Route, RouteMeter
from .sessions import Sessions
from .simulation import Simulation
from .updates import Announcement, Withdrawal

__all__ = [
    "Announcement",
    "Border",
    "Domain",
    "Grace",
    "Neighbour",
    "Offer",
    "Passage",
    "Quote",
    "Route",
    "RouteMeter",
    "Router",
    "Sessions",
    "Simulation",
    "Split",
    "Withdrawal",
    "decode",
    "encode",
    "split",
]

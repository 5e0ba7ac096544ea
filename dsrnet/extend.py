"""What you need to write a protocol, a lie or a check of your own, for `dsrnet.run`."""

from dsrnet.audit.dossier import CannotCheckError, Dossier
from dsrnet.audit.lies import Lie
from dsrnet.model.player import Player
from dsrnet.nodes.node import Node
from dsrnet.wire.message import ExactSet, Message, Numbers, ObjectId, ObjectSet

__all__ = [
    "CannotCheckError",
    "Dossier",
    "ExactSet",
    "Lie",
    "Message",
    "Node",
    "Numbers",
    "ObjectId",
    "ObjectSet",
    "Player",
]

"""What a center keeps retained on a broker: each channel's state, its availability, discovery.

Every topic holds the center's name, so two centers never write the same one, and a center can
find and delete what it left there for a group or channel that it no longer has.
"""

import hashlib

import msgspec

from hushsense.monitoring.history.records import Channel
from hushsense.monitoring.monitor import GroupMonitor, Monitor
from hushsense.network.transports import mqtt
from hushsense.network.transports.mqtt_packets import Publication

# Home Assistant's defaults for a binary sensor. It shows "None" as unknown.
_STATES = {True: b"ON", False: b"OFF", None: b"None"}
ONLINE, OFFLINE = b"online", b"offline"


def _channel_level(channel: Channel) -> str:
    return "all" if channel is None else mqtt.escape("-".join(f"{edge:.15g}" for edge in channel))


def _channel_name(channel: Channel) -> str:
    if channel is None:
        return "Event"
    return f"Event {channel[0] / 1e6:.10g}-{channel[1] / 1e6:.10g} MHz"


class RetainedTopics:
    """Works out which messages bring the broker in line with the monitor. One for a connection."""

    def __init__(self, monitor: Monitor, center: bytes) -> None:
        self._monitor, self._center = monitor, center
        self._node = f"hushsense_{mqtt.party_name(center)}"
        self._availability = mqtt.availability_topic(center)
        self._on_broker: dict[str, bytes] = {}  # As far as is known.
        self._states: dict[str, dict[Channel, bool | None]] = {}
        self._wanted: dict[str, dict[str, bytes]] = {}  # By group, then by topic.

    @property
    def filters(self) -> list[str]:
        """What to subscribe to, for `hear`."""
        filters = [mqtt.state_topic("+", self._center, "+"), self._availability]
        return (
            [*filters, self._discovery_topic("+")] if self._monitor.settings.discovery else filters
        )

    def hear(self, message: Publication) -> None:
        """Note what an earlier run left, what somebody deleted, or a will that came too late."""
        if message.retain:
            self._on_broker.setdefault(message.topic, message.payload)
        elif message.topic == self._availability or not message.payload:
            self._on_broker[message.topic] = message.payload

    def changes(self, group: GroupMonitor) -> list[Publication]:
        """The messages for one group, after its round."""
        return self._differences(self._topics(group))

    def all_changes(self) -> list[Publication]:
        """`online` comes last, so that it never vouches for a state from an earlier run."""
        groups = self._monitor.groups
        for name in self._wanted.keys() - groups.keys():
            del self._wanted[name], self._states[name]
        wanted = {t: value for group in groups.values() for t, value in self._topics(group).items()}
        wanted[self._availability] = ONLINE
        # An empty message deletes a retained one, and Home Assistant's entity with it.
        obsolete = dict.fromkeys(self._on_broker.keys() - wanted.keys(), b"")
        return self._differences(obsolete | wanted)

    def _differences(self, wanted: dict[str, bytes]) -> list[Publication]:
        changed = {t: value for t, value in wanted.items() if self._on_broker.get(t, b"") != value}
        self._on_broker |= changed
        return [Publication(topic, value, retain=True) for topic, value in changed.items()]

    def _topics(self, group: GroupMonitor) -> dict[str, bytes]:
        states = group.confirmed_states()
        if states != self._states.get(group.name):
            topics: dict[str, bytes] = {}
            for channel, state in states.items():
                level = mqtt.escape(group.name)
                topic = mqtt.state_topic(level, self._center, _channel_level(channel))
                if self._monitor.settings.discovery:
                    topics.update([self._discovery(group.name, channel, topic)])
                topics[topic] = _STATES[state]
            self._states[group.name], self._wanted[group.name] = states, topics
        return self._wanted[group.name]

    def _discovery_topic(self, entity: str) -> str:
        return f"{self._monitor.settings.discovery}/binary_sensor/{self._node}/{entity}/config"

    def _discovery(self, group: str, channel: Channel, state_topic: str) -> tuple[str, bytes]:
        # Home Assistant allows only letters, digits, - and _ in these topics.
        device = hashlib.sha256(group.encode()).hexdigest()[:16]
        entity = f"{device}_{_channel_level(channel).replace('%', '_')}"
        config = {
            "name": _channel_name(channel),
            "unique_id": f"{self._node}_{entity}",
            "state_topic": state_topic,
            "availability_topic": self._availability,
            "device_class": "occupancy",
            "qos": 1,
            "device": {
                "identifiers": [f"{self._node}_{device}"],
                "name": group,
                "manufacturer": "hushsense",
            },
            "origin": {"name": "hushsense"},
        }
        return self._discovery_topic(entity), msgspec.json.encode(config)

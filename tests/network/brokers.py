"""Real MQTT brokers on loopback."""

import asyncio
import getpass
import shutil
import sysconfig
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from tests.network.site import PATIENCE, free_port


def program(name):
    found = shutil.which(name) or shutil.which(
        name, path=f"{sysconfig.get_path('scripts')}:/usr/sbin"
    )
    if not found:
        pytest.skip(f"{name} is not installed")
    return found


class Watcher:
    """What a subscriber to every topic has heard."""

    def __init__(self, client):
        self.client, self.heard = client, []

    @property
    def latest(self):
        return {topic: payload for topic, payload in dict(self.heard).items() if payload}

    def on(self, topic):
        return [payload for other, payload in self.heard if other == topic]

    async def listen(self):
        async for message in self.client.messages:
            self.heard.append((message.topic.value, message.payload))


class Broker:
    def __init__(self, processes, command, port):
        self._processes, self._command, self.port = processes, command, port
        self.url = f"mqtt://127.0.0.1:{port}"
        self.start()

    def start(self):
        self.process = self._processes.program(*self._command)

    def kill(self):
        self.process.kill()

    async def ready(self, **login):
        async with asyncio.timeout(PATIENCE):
            while True:
                try:
                    async with self.client(**login):
                        return self
                except aiomqtt.MqttError:
                    await asyncio.sleep(0.1)

    @asynccontextmanager
    async def watching(self, **login):
        async with self.client(**login) as client:
            await client.subscribe("#")
            watcher = Watcher(client)
            listening = asyncio.create_task(watcher.listen())
            try:
                yield watcher
            finally:
                listening.cancel()

    def client(self, **login):
        return aiomqtt.Client("127.0.0.1", self.port, **login)


def mosquitto(processes, folder, *settings):
    port, config = free_port(), folder / "mosquitto.conf"
    lines = [f"user {getpass.getuser()}", f"listener {port} 127.0.0.1"]
    config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
    return Broker(processes, [program("mosquitto"), "-c", config], port)


def nats_cluster(processes, folder, size):
    routes, nodes = [free_port() for _ in range(size)], []
    for number, route in enumerate(routes):
        port, config = free_port(), folder / f"nats{number}.conf"
        peers = ", ".join(f"nats://127.0.0.1:{other}" for other in routes)
        config.write_text(
            f'server_name: n{number}\nlisten: "127.0.0.1:-1"\n'
            f'jetstream {{ store_dir: "{folder}/nats{number}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{port}" }}\n'
            + f'cluster {{ name: c, listen: "127.0.0.1:{route}", routes: [{peers}] }}\n'
            * (size > 1)
        )
        nodes.append(Broker(processes, [program("nats-server"), "-c", config], port))
    return nodes


def nats(processes, folder):
    return nats_cluster(processes, folder, 1)[0]

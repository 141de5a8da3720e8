"""Time Flower's SecAgg+ in one process. aggregation.py runs this in Flower's own environment.

Usage: aggregation_flower.py SENSORS SHARES THRESHOLD ROUNDS. Prints one JSON line a round.
Flower's real client mod and server workflow run; only its transport is replaced.
"""

import json
import logging
import sys
import time
import types

import flwr
import numpy as np
from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.client.mod import secaggplus_mod
from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.compat.common import recorddict_compat as compat
from flwr.server import LegacyContext, SimpleClientManager
from flwr.server.strategy import FedAvg
from flwr.server.workflow import SecAggPlusWorkflow
from flwr.server.workflow.constant import MAIN_CONFIGS_RECORD, MAIN_PARAMS_RECORD, Key
from flwr.supercore.task_identity import TaskIdentity

BINS = 128


def context(node):
    return Context(run_id=1, node_id=node, node_config={}, state=RecordDict(), run_config={})


class Grid:
    """Hands each message to its client, through Flower's codec both ways."""

    def __init__(self, vectors):
        self.vectors, self.bytes = vectors, 0
        self.contexts = {node: context(node) for node in vectors}

    def fit(self, message, client):
        parameters = ndarrays_to_parameters([self.vectors[client.node_id]])
        result = FitRes(Status(Code.OK, ""), parameters, 1, {})
        return Message(compat.fitres_to_recorddict(result, False), reply_to=message)

    def wire(self, message):
        encoded = message_to_proto(message)
        self.bytes += encoded.ByteSize()
        return message_from_proto(encoded)

    def send_and_receive(self, messages, *, timeout=None):
        return [
            self.wire(
                secaggplus_mod(request, self.contexts[request.metadata.dst_node_id], self.fit)
            )
            for request in map(self.wire, messages)
        ]


def run_round(sensors, shares, threshold, seed):
    rng, manager = np.random.default_rng(seed), SimpleClientManager()
    vectors = {node: np.sqrt(rng.dirichlet(np.ones(BINS))) for node in range(10, 10 + sensors)}
    for node in vectors:
        manager.register(types.SimpleNamespace(cid=str(node), node_id=node))
    strategy = FedAvg(min_fit_clients=sensors, min_available_clients=sensors)
    server = LegacyContext(context(1), strategy=strategy, client_manager=manager)
    server.state.config_records[MAIN_CONFIGS_RECORD] = ConfigRecord({Key.CURRENT_ROUND: 1})
    # A global model of one number, so that Flower is not charged for downloading one.
    model = compat.parameters_to_arrayrecord(ndarrays_to_parameters([np.zeros(1)]), True)
    server.state.array_records[MAIN_PARAMS_RECORD] = model
    grid = Grid(vectors)
    shares = 1.0 if shares >= sensors else shares  # A float is a share of all clients.
    workflow = SecAggPlusWorkflow(shares, threshold, max_weight=1.0, clipping_range=1.0)

    start = time.process_time()
    workflow(grid, server)
    cpu = time.process_time() - start

    result = compat.arrayrecord_to_parameters(server.state.array_records[MAIN_PARAMS_RECORD], True)
    mean = parameters_to_ndarrays(result)[0]
    np.testing.assert_allclose(mean * sensors, sum(vectors.values()), atol=1e-3)
    return {"version": flwr.__version__, "cpu": cpu, "bytes": grid.bytes / sensors}


if __name__ == "__main__":
    logging.getLogger("flwr").setLevel(logging.ERROR)
    TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = (
        1,
        1,
        1,
    )  # As its runtime does.
    *case, rounds = map(int, sys.argv[1:])
    for seed in range(rounds):
        print(json.dumps(run_round(*case, seed)), flush=True)

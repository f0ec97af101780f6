"""Run a glucoloop command on a new cluster of two nodes. The caller keeps Ray on loopback."""

import fcntl
import os
import socket
import struct
import subprocess
import sys

SET_INTERFACE_FLAGS, UP = 0x8914, 1

if __name__ == "__main__":
    assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    command = sys.argv[1:]
    if command[0] == "--own-network":
        command.pop(0)
        with socket.socket() as handle:
            fcntl.ioctl(handle, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))

    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 2**27}
    cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    try:
        cluster.add_node(**node)
        status = subprocess.run([*command, "--ray-address", cluster.address]).returncode
    finally:
        cluster.shutdown()
    sys.exit(status)

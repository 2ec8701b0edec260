"""Joins servers by replication, and waits for them."""

from harness.lab import Server, wait_for
from harness.wire import HOST


def catch_up(primary: Server, replica: Server) -> None:
    """Waits until the replica has all that the primary has written so far."""
    offset = int(primary.info("replication")["master_repl_offset"])

    def caught_up() -> bool:
        state = replica.info("replication")
        linked = state.get("master_link_status") == "up" and state["master_port"] == str(primary.port)
        return linked and int(state["slave_repl_offset"]) >= offset

    wait_for(f"port {replica.port} to reach offset {offset}", caught_up)


def follow(primary: Server, replica: Server) -> None:
    replica.call("REPLICAOF", HOST, primary.port)
    catch_up(primary, replica)


def synchronisations(primary: Server) -> dict[str, int]:
    stats = primary.info("stats")
    return {"full": int(stats["sync_full"]), "partial": int(stats["sync_partial_ok"])}

"""OPC UA, as a client. All but `config`, `ids` and `changes` need the `opcua` extra."""

__all__: list[str] = []
